"""Rooms and Office, and their subtasks."""

import numpy as np
import pytest

import pomdp_planners as pp
from pomdp_planners.cli.solve import resuming
from pomdp_planners.domains.indoors import WALL, office, rooms
from pomdp_planners.policies.particle.regions import SolvedWay
from pomdp_planners.solvers.region_subtasks import RegionSubtasks, top_level

QUICK = RegionSubtasks(max_descents=4, particles=32, trials=20, attempts=1)


@pytest.fixture(scope="module")
def solved():
    return QUICK.solve(rooms())


def test_the_floors_have_the_papers_regions_and_equal_rooms_share_their_subtasks():
    assert (rooms().regions, office().regions, office().places) == (11, 15, 7)
    assert len(rooms().ways) - len(rooms().subtasks) == 2 * 6
    assert len(office().ways) == len(office().subtasks)


def test_no_move_enters_a_wall_or_passes_a_door_unseen():
    model, rng = office(), np.random.default_rng(0)
    states = model.first_states(3000, rng)
    for _ in range(150):
        step = model.primitive_step(states, rng.integers(5, size=len(states)), rng)
        regions = model.cells[tuple(step.states.astype(int).T[::-1])]
        assert (regions != WALL).all()
        assert np.array_equal(step.observations[:, 4], regions)
        skipped = np.abs(np.floor(step.states) - np.floor(states)).max(axis=1) > 1
        between = ((step.states + states) / 2)[skipped].astype(int)
        assert (model.cells[tuple(between.T[::-1])] <= model.places).all()
        states = step.states


def test_the_top_level_counts_time_and_failure():
    model = rooms()

    def ways(slow=(), risky=()):
        made = {}
        for way in model.ways:
            outcomes = np.zeros(len(way.regions) + 1)
            outcomes[way.regions.index(way.target) + 1] = 0.5 if way[:2] in risky else 1
            outcomes[0] = 1 - outcomes.sum()
            made.setdefault(way.subtask, SolvedWay(None, 99 if way[:2] in slow else 1, outcomes))
        return made

    upwards, onwards = 7, 4  # the doors out of the first of the three equal rooms
    assert model.ways[top_level(model, ways(), 2)[3]].target == upwards
    assert model.ways[top_level(model, ways(slow=[(3, upwards)]), 2)[3]].target == onwards
    assert model.ways[top_level(model, ways(risky=[(3, upwards)]), 2)[3]].target == onwards


@pytest.mark.slow
def test_the_joined_subtasks_reach_the_goal_and_are_stored(solved, tmp_path):
    pp.save_policy(solved.policy, tmp_path / "rooms.npz", rooms())
    found = pp.evaluate(rooms(), pp.load_policy(tmp_path / "rooms.npz", rooms()), episodes=100)
    assert found == pp.evaluate(rooms(), solved.policy, episodes=100)
    assert found.success_rate > 0.8
    with pytest.raises(pp.InputError, match="another model"):
        pp.evaluate(office(), solved.policy)


@pytest.mark.slow
def test_an_interrupted_solve_resumes_and_ends_alike(solved, monkeypatch):
    monkeypatch.setattr("pomdp_planners.numerics.parallel.core_count", lambda: 1)
    model, reports = rooms(), []

    def fail(progress):
        if progress.done == 18:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), resuming(model, QUICK, 0) as more:
        QUICK.solve(model, progress=fail, **more)
    with resuming(model, QUICK, 0) as more:
        again = QUICK.solve(model, progress=reports.append, **more)
    assert (reports[0].done, again.value) == (18, solved.value)
    with resuming(model, QUICK, 0) as more:
        assert not more["solved"]
    stopped = QUICK.solve(model, time_limit=0)
    assert (stopped.value, stopped.converged) == (None, False)
    with pytest.raises(pp.PlannerError, match="finish the solve"):
        stopped.policy.start(model)
