import math

import numpy as np
import pytest

from pomdp_planners import (
    ContinuousActionModel,
    InputError,
    Perseus,
    SampledPerseus,
    evaluate,
    load_policy,
    open_model,
    save_policy,
)
from pomdp_planners.domains.continuous import Floor


def aiming(**changes):
    """A target at 0.2 or 0.9 is seen after each shot, and stays. A shot costs its error squared."""
    given = {
        "tables": lambda action: (np.eye(2), np.eye(2), -((action[0] - np.array([0.2, 0.9])) ** 2)),
        "low": [0],
        "high": [1],
        "discount": 0.8,
    }
    return ContinuousActionModel(**given | changes)


@pytest.mark.parametrize(
    "scheme",
    [
        {"uniform": 1, "gaussian": 0, "old": False},
        {"uniform": 0, "gaussian": 1},
        {"uniform": 3, "gaussian": 3, "plain": True, "beliefs": 100},
    ],
)
def test_each_scheme_finds_the_best_action(scheme):
    model = aiming()
    solution = SampledPerseus(**scheme, max_stages=600, tolerance=1e-9).solve(model)
    assert -5e-3 < solution.value + 0.35**2 <= 1e-12
    run = solution.policy.start(model)
    assert run.action() == pytest.approx([0.55], abs=0.04)
    run.observe([0.1], 1)
    assert run.action() == pytest.approx([0.9], abs=0.04)


def test_nearby_headings_wrap_and_nearby_distances_do_not():
    model = open_model("continuous-navigation")
    headings, lengths = model.nearby_actions([0, 2], 4000, np.random.default_rng(0)).T
    assert np.angle(np.exp(1j * headings)).std() == pytest.approx(math.pi / 5, rel=0.05)
    assert (headings > math.pi).mean() == pytest.approx(0.5, abs=0.03)
    assert 1.5 < lengths.min() < lengths.max() == 2


def test_a_move_is_gaussian_in_the_open_and_never_passes_a_wall():
    floor = Floor((20, 10), [(15, 0, 15.5, 10)], (19, 9))
    table, _ = floor.move(0.0, 4.0)
    open_floor = (np.abs(floor.points - [5, 5]) < [3, 2]).all(axis=1)
    shifts = (table @ floor.points - floor.points)[open_floor]
    variances = (table @ floor.points**2 - (table @ floor.points) ** 2)[open_floor]
    assert shifts.mean(axis=0) == pytest.approx([4, 0], abs=0.1)
    assert variances.mean(axis=0) == pytest.approx([1, 1], abs=0.1)
    west = floor.points[:, 0] < 15
    assert not table[west][:, ~west].any()


@pytest.mark.slow
def test_sampled_headings_beat_four_fixed_ones(tmp_path):
    model = open_model("ctrc")
    four = model.with_actions(np.arange(4)[:, None] * math.pi / 2 + 0.6)
    fixed = evaluate(four, Perseus(max_stages=50).solve(four).policy, episodes=3000, horizon=100)
    solution = SampledPerseus(gaussian=0, max_stages=30).solve(model)
    save_policy(solution.policy, tmp_path / "ctrc.npz", model)
    sampled = evaluate(model, load_policy(tmp_path / "ctrc.npz", model), episodes=3000, horizon=100)
    assert sampled.mean - sampled.ci95 > max(fixed.mean + fixed.ci95, solution.value)


def test_a_table_that_is_faulty_for_only_some_actions_is_named():
    model = aiming(tables=lambda a: (np.eye(2) * (1 + (a[0] > 0.9)), np.eye(2), np.zeros(2)))
    with pytest.raises(InputError, match=r"transition of action \(0.9.*state 0.*sums to 2"):
        SampledPerseus().solve(model)


@pytest.mark.parametrize(
    "changes", [{"high": [0]}, {"low": [0, 0]}, {"discount": 1}, {"spread": 1}]
)
def test_a_faulty_box_is_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        aiming(**changes)
