"""Other people's model files, against what SARSOP and pomdp-solve found for them."""

import csv

import pytest

from pomdp_planners import (
    FastInformedBound,
    InputError,
    Perseus,
    load_model,
    load_policy,
    open_model,
)

FAULTY = {
    "ejs7.pomdp": "line 22.*sums to 1.1",
    "floatreset.v0.gym.pomdp": "'OO' is not a statement",
}


@pytest.mark.slow
def test_every_model_loads_and_its_bounds_overlap_the_known_ones(data):
    with (data / "models/index.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert rows
    for row in rows:
        if row["file"] in FAULTY:
            with pytest.raises(InputError, match=FAULTY[row["file"]]):
                load_model(data / "models" / row["file"])
            continue
        model = load_model(data / "models" / row["file"])
        sizes = [int(row[name]) for name in ("states", "actions", "observations")]
        assert [model.states, model.actions, model.observations] == sizes
        if row["sarsop_lower_2s"] or row["exact_value"]:
            solution = Perseus(max_stages=80 if row["exact_value"] else 20).solve(model)
            rounding = 1e-5 * abs(solution.value)
            assert solution.value - rounding <= float(row["sarsop_upper_2s"] or "inf"), row
            assert solution.upper_bound + rounding >= float(row["sarsop_lower_2s"] or "-inf"), row
            assert solution.value == pytest.approx(
                float(row["exact_value"] or solution.value), 1e-3
            )


def test_pomdp_solves_graphs_are_worth_what_its_vectors_say(data):
    graphs = sorted(data.glob("policies/*.pg"))
    assert graphs
    for path in graphs:
        model = load_model(data / "models" / path.with_suffix(".pomdp").name)
        vectors = load_policy(path.with_suffix(".alpha"), model)
        value = load_policy(path, model).start_value(model)
        assert value == pytest.approx(vectors.start_value(model), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "file"), [("tag", "tag.nova.pomdp"), ("rocksample", "RockSample_7_8.pomdpx")]
)
def test_a_built_in_domain_has_the_upper_bound_of_its_file(data, name, file):
    ours, theirs = (
        FastInformedBound().solve(open_model(str(which))).upper_bound
        for which in (name, data / "models" / file)
    )
    assert ours == pytest.approx(theirs, abs=1e-3)
