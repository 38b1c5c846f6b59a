import math
from dataclasses import replace

import numpy as np
import pytest
from episodes import episode_of, solve
from scenes import WEST, draw, space_of, three_rooms

import pomdp_planners as pp
from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.dock import DockScene
from pomdp_planners.sim.episode import run_episodes
from pomdp_planners.tasks.dock.model import Docking
from pomdp_planners.tasks.dock.solving import DockProblem
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners.world.smooth_field import SmoothField

UNSURE = np.diag([0.1, 0.1, 0.05]) ** 2


@pytest.fixture(scope="module")
def room():
    return space_of(draw([(0.1, 0.1, 3.1, 3.1), (3.2, 0.1, 6, 3.1)]), minimal_sensors=True)


def solver_of(room):
    return MapSolver(room.grid, robot=room.robot)


def test_the_smooth_field_is_the_distance_but_has_no_far_side(room):
    field = SmoothField(room.clearance, np.array([(2.5, 1.5)]))
    points = np.column_stack([np.linspace(2.2, 3.6, 50), np.full(50, 1.5)])
    assert field.at(points)[:, 0] == pytest.approx(3.1 - points[:, 0], abs=0.03)


def test_the_models_derivatives_agree_with_finite_differences(room):
    field = SmoothField(room.clearance, np.array([(2.7, 0.5)]))
    model = Docking(field, room.robot, MinimalSpec(), (Pose(2.6, 0.6, 1), UNSURE), (2.7, 0.5), 10)
    model.check_derivatives()
    assert (
        np.abs(model.jacobians(*[model.start_mean[None]] * 2, model.guess[:1])[1][0, :5]).max() > 1
    )


def test_the_plan_seeks_two_walls_and_keeps_the_limits(room):
    start, goal = (Pose(1.9, 1.0, 0), UNSURE), (2.45, 0.7)
    plan = solve(DockProblem(start, goal, "ddp"), solver_of(room), {"minimal.goal_detector": False})
    assert math.dist(plan.means[-1, :2], goal) < 0.02
    assert np.sqrt(plan.covariances[-1].diagonal()[:2]).max() < 0.05
    assert plan.means[:, 0].max() > 2.6
    assert plan.means[:, 1].min() < 0.6
    assert np.abs(plan.actions[:, 1]).max() <= 1 / room.robot.turning_radius


@pytest.mark.parametrize(
    ("start", "goal", "name", "cause"),
    [
        ((0.5, 0.5), (2.7, 2.7), "ddp", "navigate there first"),
        ((2.5, 1), (2.94, 1), "ddp", "leaves less than"),
        ((2.5, 1), (2.7, 1), "dpp", "did you mean 'ddp'"),
        ((math.nan, 1), (2.7, 1), "ddp", "must be finite"),
    ],
)
def test_a_refusal_names_its_cause(room, start, goal, name, cause):
    with pytest.raises(pp.InputError, match=cause):
        solve(DockProblem((Pose(*start), UNSURE), goal, name), solver_of(room))


def test_the_base_docks_by_touch_within_its_turning_limit(room):
    trials = run_episodes(DockScene(maps=solver_of(room), start=Pose(*WEST)), 3, workers=1)
    assert all(trial.success for trial in trials)
    assert np.median([trial.trip.miss(trial.label["goal"]) for trial in trials]) < 0.03
    assert min(trial.trip.tightest_turn for trial in trials) > 0.299


def test_it_docks_by_a_laser_on_a_turned_map():
    turn = Pose(2, -1, 2.5)
    solver, goal = MapSolver(three_rooms(origin=turn)), tuple(turn.apply((2.8, 0.6)))
    (trial,) = run_episodes(DockScene(maps=solver, start=turn.compose(Pose(*WEST)), goal=goal), 1)
    assert (trial.success, trial.trip.contacts) == (True, 0)
    assert trial.trip.miss(goal) < 0.03


@pytest.mark.parametrize(("misled", "code"), [(4, ErrorCode.NONE), (8, ErrorCode.NO_PROGRESS)])
def test_a_docking_that_ends_elsewhere_approaches_once_more(flat, misled, code):
    goal, decoy, asked = (2.6, 1.0), (1.6, 1.4), []

    def submit(problem):
        if isinstance(problem, DockProblem):
            asked.append(problem)
            problem = replace(problem, goal=decoy if len(asked) <= misled else goal)
        return honest(problem)

    episode = episode_of(DockScene(maps=flat, start=Pose(*WEST), goal=goal, policy="straight"))
    honest, episode.task.context.submit = episode.task.context.submit, submit
    trip = episode.run(200)
    assert (trip.outcome.code, trip.contacts) == (code, 0)
    assert trip.miss(decoy if code else goal) < 0.05
