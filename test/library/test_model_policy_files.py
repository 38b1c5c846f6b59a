import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_models import block_model, dense, exact_tiger_value, random_model, seeds

from pomdp_planners import (
    InputError,
    Perseus,
    PolicyGraph,
    evaluate,
    load_policy,
    save_policy,
    with_discount,
)
from pomdp_planners.domains.tiger import tiger

SAMPLES = {
    "p.alpha": "0\n1.5 2\n\n2\n-3 4e0\n",
    "p.pg": "0 0  1 -\n1 2  0 0\n",
    "p.policy": """<Policy><AlphaVector vectorLength="2" numObsValue="1" numVectors="2">
<Vector action="0" obsValue="0">1.5 2 </Vector>
<SparseVector action="2" obsValue="0"><Entry>1 4</Entry></SparseVector>
</AlphaVector></Policy>""",
    "planes.policy": """# a comment
{ policyType => "MaxPlanesLowerBoundWithObservedState", numPlanes => 2, planes => [
{ action => 0, observed state val => 0, numEntries => 2, entries => [ 0, 1.5, 1, 2 ] },
{ action => 2, observed state val => 0, numEntries => 1, entries => [ 1, 4 ] } ] }""",
}


def load(folder, name, text):
    (folder / name).write_text(text)
    return load_policy(folder / name)


@pytest.mark.parametrize(
    ("name", "halfway"), [("p.alpha", 1.75), ("p.policy", 2), ("planes.policy", 1.75)]
)
def test_other_programs_vectors_are_read(tmp_path, name, halfway):
    policy = load(tmp_path, name, SAMPLES[name])
    assert [policy.action(belief) for belief in np.eye(2)] == [0, 2]
    assert [policy.value(belief) for belief in ([1, 0], [0.5, 0.5], [0, 1])] == [1.5, halfway, 4]


@pytest.mark.parametrize("name", ["p.npz", "p", "p.alpha", "p.policy", "p.ALPHA.gz"])
@pytest.mark.parametrize("visible", [None, np.arange(12) // 3])
def test_a_round_trip_keeps_a_policy_in_blocks(tmp_path, name, visible):
    rng = np.random.default_rng(0)
    model = block_model(rng, visible=visible)
    solution = Perseus(max_stages=20).solve(model)
    save_policy(solution.policy, tmp_path / name, model)
    loaded = load_policy(tmp_path / name, model)
    assert loaded.start_value(model) == pytest.approx(solution.value)
    for place in np.eye(4):
        belief = np.kron(place, rng.dirichlet(np.ones(3)))
        assert loaded.action(belief) == solution.policy.action(belief)
    if name == "p.policy":
        assert f'numObsValue="{1 if visible is None else 4}"' in (tmp_path / name).read_text()


@settings(max_examples=10)
@given(seeds)
def test_a_graphs_values_solve_its_linear_system_and_are_earned(seed):
    rng = np.random.default_rng(seed)
    model, graph = (
        random_model(rng),
        PolicyGraph(rng.integers(3, size=4), rng.integers(4, size=(4, 5))),
    )
    transition, sensor = (table[graph.actions] for table in dense(model))
    chain = np.einsum("nst,nto,nom->nsmt", transition, sensor, np.eye(4)[graph.edges])
    reward = model.reward.T[graph.actions].ravel()
    exact = np.linalg.solve(np.eye(28) - 0.9 * chain.reshape(28, 28), reward).reshape(4, 7)
    assert graph.values(model) == pytest.approx(exact, abs=1e-6)
    result = evaluate(model, graph, episodes=4000)
    assert result.mean == pytest.approx((exact @ model.start).max(), abs=2 * result.ci95 + 1e-2)


def test_tigers_vectors_become_its_optimal_graph_and_back(tmp_path):
    model = tiger()
    save_policy(Perseus().solve(model).policy, tmp_path / "t.pg", model)
    save_policy(load_policy(tmp_path / "t.pg"), tmp_path / "t.npz", model)
    save_policy(graph := load_policy(tmp_path / "t.npz", model), tmp_path / "t.alpha", model)
    for policy in (graph, load_policy(tmp_path / "t.alpha")):
        assert policy.start_value(model) == pytest.approx(exact_tiger_value())
        run = policy.start(model)
        for _ in range(2):
            run.observe(run.action(), "hear-right")
        assert run.action() == "open-left"
    with pytest.raises(InputError, match="needs the --model"):
        save_policy(graph, tmp_path / "t.alpha")


def test_a_policy_for_another_model_is_refused_by_name(tmp_path):
    save_policy(Perseus().solve(tiger()).policy, tmp_path / "t.npz", tiger())
    with pytest.raises(InputError, match=r"t.npz: was solved for another model"):
        load_policy(tmp_path / "t.npz", with_discount(tiger(), 0.9))
    with pytest.raises(InputError, match=r"t.npz: .*does not fit"):
        load_policy(tmp_path / "t.npz", random_model(np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("name", "old", "new", "line", "cause"),
    [
        ("p.alpha", "-3 4e0", "-3", 5, "has 1 numbers"),
        ("p.alpha", "-3 4e0\n", "", 4, "the file ends"),
        ("p.alpha", "1.5", "1,5", 2, "expected a number"),
        ("p.pg", "0 0\n", "0 2\n", 2, "a node below 2"),
        ("p.pg", "1 2 ", "0 2 ", 2, "given twice"),
        ("p.policy", "1.5 2", "1.5", 2, "has 1 numbers"),
        ("p.policy", "1 4", "2 4", 3, "a state below 2"),
        ("planes.policy", "4 ] } ] }", "", 3, "only 1 of 2 planes"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, name, old, new, line, cause):
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        load(tmp_path, name, SAMPLES[name].replace(old, new))


@settings(max_examples=400)
@given(st.data(), st.sampled_from(list(SAMPLES)))
def test_damage_gives_a_policy_or_a_message_with_a_line(tmp_path_factory, data, name):
    parts = re.split(r'([<>"\s,])', SAMPLES[name])
    junk = [*parts, "", "-1", "nan", "999999999", "9" * 30, "²"]
    parts[data.draw(st.integers(0, len(parts) - 1))] = data.draw(st.sampled_from(junk))
    try:
        assert len(load(tmp_path_factory.getbasetemp(), name, "".join(parts))) >= 1
    except InputError as error:
        assert re.search(rf"{name}, line \d+: ", str(error))  # noqa: PT017
