"""Subtasks that are solved in the order of need, and the kernels that a large floor rests on."""

from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, solve
from hypothesis import given
from hypothesis import strategies as st
from scenes import draw
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks.warehouse_map import warehouse
from pomdp_planners import Mixture
from pomdp_planners.robot.driving import map_solver
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.driving.solving import DriveProblem, NavigationProblem
from pomdp_planners.robot.driving.squares import MOVES, find_squares
from pomdp_planners.robot.solving import Solved
from pomdp_planners.world.distances import distances_within
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.grid import OCCUPIED, Raster
from pomdp_planners.world.shortest import STEPS, ShortestPaths

OFFICE, FAR = (2.5, 2.5), (33.5, 34.5)


@pytest.fixture(scope="module")
def large():
    return MapSolver(warehouse(36))


@pytest.fixture
def ring(monkeypatch):
    """Six rooms in a ring, whose subtasks are deferred as if they were many."""
    monkeypatch.setattr(map_solver, "MOST_AT_ONCE", 0)
    rooms = [(x, y, x + 2.4, y + 2.4) for x in (0, 2.5, 5) for y in (0, 2.5)]
    doors = [(x, y, x + 0.3, y + 0.7) for x in (2.3, 4.8) for y in (0.8, 3.3)]
    return MapSolver(
        draw([*rooms, *doors, (0.8, 2.3, 1.5, 2.6), (5.8, 2.3, 6.5, 2.6)], size=(8, 5))
    )


def route(planner, start, length, stage=None):
    return planner.route(Mixture([1], [start], 1e-4 * np.eye(2)), length, stage)


@given(st.integers(0, 999), st.sampled_from([0.5, 0.98]))
def test_the_distance_transform_equals_scipys(seed, share):
    mask = np.random.default_rng(seed).random((17, 23)) < share
    mask[seed % 17, seed % 23] = False
    assert distances_within(mask) == pytest.approx(ndimage.distance_transform_edt(mask), rel=1e-6)


@given(st.integers(0, 999))
def test_shortest_paths_equal_scipys(seed):
    mask = np.random.default_rng(seed).random((14, 19)) < 0.15
    paths = ShortestPaths(Raster(mask, 0.1, Pose(1, 2, 0.3)), mask)
    offsets = np.argwhere(mask)[:, None] - np.argwhere(mask)
    joined = (offsets[:, :, None] == STEPS).all(axis=3).any(axis=2)
    exact = dijkstra(sparse.csr_matrix(joined * np.linalg.norm(offsets, axis=2) / 10), indices=0)
    assert paths.towards(paths.points[0])[0] == pytest.approx(exact)
    assert paths.length(paths.points[0], paths.points[-1]) == pytest.approx(exact[-1])
    assert paths.nearest((9, -3)) == np.hypot(*(paths.points - (9, -3)).T).argmin()


def test_each_state_is_a_connected_piece_of_a_square():
    space = MapSolver(draw([(1, 0.5, 3, 2.5), (2, 1.3, 6, 1.8)], turn=0.3, size=(8, 5))).space
    found = find_squares(space, 5)
    owners = np.where(space.mask, found.state_at.cells, -1)
    for state, square in enumerate(found.squares):
        assert (np.argwhere(owners == state)[:, ::-1] // 5 == square).all()
        assert ndimage.label(owners == state, np.ones((3, 3)))[1] == 1
    states, moves = np.nonzero(found.neighbours >= 0)
    ends = found.neighbours[states, moves]
    assert np.array_equal(found.squares[ends] - found.squares[states], MOVES[moves])
    assert np.array_equal(found.neighbours[ends, moves - 4], states)


def test_a_long_way_solves_few_subtasks_and_is_nearly_the_shortest(large, tmp_path):
    problem, executor = DriveProblem(FAR), MapSolver(large.grid)
    problem.save(Solved(solve(problem, large)), tmp_path / "policy.npz")
    policy = problem.load(tmp_path / "policy.npz", executor).policy
    solved, planner = policy.solved, PolicyRoutePlanner(policy)
    ahead = route(planner, OFFICE, 4)
    assert len(solved.subtasks) + len(solved.on_demand) <= 6
    points, expected = [OFFICE], ahead.seconds_to_goal
    while not ahead.ends_at_goal and len(points) < 1000:
        points += list(ahead.points[1:])
        ahead = route(planner, points[-1], 4, ahead.stages[-1])
    length = arc_lengths(np.vstack([points, ahead.points]))[-1]
    assert length < 1.12 * ShortestPaths(large.space.raster, large.space.mask).length(OFFICE, FAR)
    assert expected == pytest.approx(length / large.robot.max_speed, rel=0.25)
    assert len(solved.on_demand) < len(solved.model.gates) / 8
    assert "flat" not in vars(solved.model)

    cells = large.grid.cells.copy()
    cells[50, 250] = OCCUPIED  # in an office off the way
    changed = large.branched().updated(replace(large.grid, cells=cells))
    problem.save(Solved(solve(problem, changed)), tmp_path / "policy.npz")
    renewed = problem.load(tmp_path / "policy.npz", executor.updated(changed.grid)).policy
    assert len(renewed.solved.on_demand) >= len(solved.on_demand)


def test_a_deferred_subtask_is_the_one_that_a_whole_solve_gives(ring):
    deferred = solve(DriveProblem((6, 4)), ring)
    estimates = deferred.levels.subtasks[:-1]
    vectors = [subtask.policy.vectors for subtask in estimates]
    whole = solve(NavigationProblem((6, 4)), ring)
    assert (bool(deferred.recipe), whole.recipe) == (True, None)
    for estimate, own, subtask in zip(estimates, vectors, whole.levels.subtasks, strict=False):
        assert np.array_equal(own, subtask.policy.vectors)
        assert estimate.seconds == pytest.approx(subtask.seconds, abs=1.0)
        assert (estimate.least <= 0.01 - subtask.policy.vectors.max(axis=0)).all()


def test_a_robot_that_finds_a_door_shut_still_has_a_policy(ring):
    episode = drive(ring, (3.2, 1.2, 3.0), (1.2, 3.7))
    cells = ring.grid.cells.copy()
    cells[48:50, 10:36] = OCCUPIED
    episode.base.world = replace(ring.grid, cells=cells)
    trip = episode.run(150)
    assert trip.succeeded((1.2, 3.7), 0.25), trip.outcome
    assert trip.trajectory[:, 1].max() > 5
    assert not ring.solved.subtasks
