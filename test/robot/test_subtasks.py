import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import CLOSET, EAST, MIDDLE, WEST, draw, three_rooms
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm
from small_models import fully_observed_values

from pomdp_planners import Mixture
from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.parallel import process_pool
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.solvers.policy_iteration import fastest_policy
from pomdp_planners.world.robot_spec import RobotSpec

SURE = 1e-6 * np.eye(2)


def route(solver, start, goal, covariance=SURE):
    return PolicyRoutePlanner(solver.policy_for(*goal)).route(
        Mixture([1], [start], covariance), 100, None
    )


@given(st.integers(0, 10_000))
def test_policy_iteration_equals_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    state_of, seconds = np.arange(6).repeat(3), rng.uniform(1, 9, 18)
    outcomes = rng.dirichlet(np.full(7, 0.3), 18)[:, :6] * 0.999
    exact = linprog(-np.ones(6), A_ub=np.eye(6)[state_of] - outcomes, b_ub=seconds).x
    choice, times = fastest_policy(state_of, sparse.csr_array(outcomes), seconds)
    assert times == pytest.approx(exact, rel=1e-6)
    assert times == pytest.approx(seconds[choice] + outcomes[choice] @ times)


def test_a_loop_that_never_reaches_the_goal_has_no_time():
    outcomes = sparse.csr_array([[0, 1.0, 0], [1, 0, 0], [0, 0, 0]])
    choice, times = fastest_policy(np.arange(3), outcomes, np.ones(3))
    assert (choice.tolist(), times.tolist()) == ([-1, -1, 2], [np.inf, np.inf, 1])


def test_each_subtask_is_just_below_its_fully_observed_value(flat):
    model = flat.solved.model
    assert len(model.gates) == 4
    for subtask in flat.solved.subtasks.values():
        bound = fully_observed_values(model.subtask(subtask.region, subtask.targets))
        shortfall = bound - subtask.policy.vectors.max(axis=0)
        assert shortfall.min() > -1e-3
        assert shortfall.max() < 0.8


def test_the_top_level_predicts_the_time_of_whole_runs(flat):
    policy, model, rng = flat.policy_for(*EAST), flat.solved.model.flat, np.random.default_rng(0)
    belief = flat.solved.lattice.belief(np.array(WEST), SURE)

    def sample(table, row):
        return rng.choice(table.shape[1], p=table[[row]].toarray()[0])

    times = []
    for _ in range(30):
        run, state, seconds = policy.levels.start(model, belief), belief.argmax(), 0
        while not run.done and seconds < 100:
            action = run.action()
            seconds -= model.reward[state, action]
            state = sample(model.transition[action], state)
            run.observe(action, sample(model.observation[action], state))
        times.append(seconds)
    predicted = policy.levels.start(model, belief).seconds_to_goal
    assert np.mean(times) == pytest.approx(predicted, rel=0.1)


def test_the_expected_route_ends_at_the_goal_from_every_state(flat):
    route_planner = PolicyRoutePlanner(flat.policy_for(*MIDDLE))
    for point in flat.solved.lattice.points:
        if point[0] < 9.3:
            assert route_planner.route(Mixture([1], [point], SURE), 30, None).points[
                -1
            ] == pytest.approx(MIDDLE)


def test_the_top_level_takes_the_quicker_way_round_a_ring():
    rooms = [(x, y, x + 2.4, y + 2.4) for x in (0, 2.5, 5) for y in (0, 2.5)]
    doors = [(x, y, x + 0.3, y + 0.7) for x in (2.3, 4.8) for y in (0.8, 3.3)]
    solver = MapSolver(
        draw([*rooms, *doors, (0.8, 2.3, 1.5, 2.6), (5.8, 2.3, 6.5, 2.6)], size=(8, 5))
    )
    assert route(solver, (2.9, 1.2), (2.9, 3.7)).points[:, 0].max() < 3.5
    assert route(solver, (4.5, 1.2), (4.5, 3.7)).points[:, 0].min() > 3.9


def test_a_passage_narrower_than_the_lattice_is_kept():
    boxes = [(1, 0.5, 3, 2.5), (2, 1.3, 6, 1.8), (5, 0.5, 7, 2.5)]
    solver = MapSolver(draw(boxes, turn=0.3, size=(8, 5)))
    assert route(solver, (1.5, 2.0), (5.3, 3.2)).ends_at_goal


def test_a_sealed_room_is_out_of_reach(flat):
    with pytest.raises(PlannerError) as refusal:
        route(flat, WEST, CLOSET)
    assert refusal.value.code == ErrorCode.GOAL_UNREACHABLE


def test_the_sensors_are_the_papers(flat):
    lattice, model = flat.solved.lattice, flat.solved.model
    sensor = model.flat.observation[0]

    def readings(point):
        return sensor[[int(lattice.state_at.at(point, outside=0))]]

    in_square = (2 * norm.cdf(0.125 / 0.1) - 1) ** 2
    assert readings(WEST).max() == pytest.approx(in_square, abs=1e-3)
    by_wall = int(lattice.state_at.at((0.35, 1.5), outside=0))
    assert lattice.gaps[by_wall, 2] == pytest.approx(lattice.points[by_wall, 0] - 0.1 - 0.15)
    door = model.gates[0].states
    others = np.setdiff1d(np.arange(model.flat.states), door)
    assert not set(sensor[door].indices) & set(sensor[others].indices)


def test_a_gaussian_becomes_a_belief_with_its_moments(flat):
    lattice, covariance = flat.solved.lattice, np.array([[0.12, 0.06], [0.06, 0.09]])
    belief = lattice.belief(np.array(MIDDLE), covariance)
    assert belief @ lattice.points == pytest.approx(MIDDLE, abs=0.03)
    assert np.cov(lattice.points.T, aweights=belief, ddof=0) == pytest.approx(covariance, abs=0.02)


def test_a_process_pool_gives_the_same_subtasks(flat):
    solver = MapSolver(three_rooms())
    with process_pool(2) as pool:
        solver.solve_subtasks(executor=pool)
    for index, subtask in flat.solved.subtasks.items():
        assert np.array_equal(solver.solved.subtasks[index].policy.vectors, subtask.policy.vectors)
        assert np.array_equal(solver.solved.subtasks[index].seconds, subtask.seconds)


def test_the_cache_goes_by_content_and_resumes(tmp_path):
    reports = []
    with pytest.raises(PlannerError, match="1 of 4"):
        MapSolver(three_rooms(), cache=tmp_path).solve_subtasks(
            progress=reports.append, cancel=lambda: len(reports) > 1
        )
    assert MapSolver(three_rooms(), cache=tmp_path).solve_subtasks() == 3
    assert MapSolver(three_rooms(), cache=tmp_path).solve_subtasks() == 0
    assert (
        MapSolver(three_rooms(), cache=tmp_path, robot=RobotSpec(radius=0.2)).solve_subtasks() == 4
    )
    assert MapSolver(three_rooms(origin=(1, 0, 0)), cache=tmp_path).solve_subtasks() == 4


def test_a_damaged_cache_is_rebuilt_and_an_unwritable_one_is_skipped(tmp_path, caplog):
    MapSolver(three_rooms(), cache=tmp_path).solve_subtasks()
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-200])
    assert MapSolver(three_rooms(), cache=tmp_path).solve_subtasks() == 4
    assert "solving again" in caplog.text
    assert math.isfinite(route(MapSolver(three_rooms(), cache=file), WEST, EAST).seconds_to_goal)
    assert "without the cache" in caplog.text
