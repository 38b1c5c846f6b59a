"""Navigation with minimal sensors."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from episodes import drive
from scenes import EAST, WEST, draw, space_of, three_rooms

from pomdp_planners.errors import ErrorCode
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions, TouchTracker
from pomdp_planners.robot.safety.guard import LIGHT
from pomdp_planners.robot.signals import Command, Senses
from pomdp_planners.sim.base import SimulatedBase
from pomdp_planners.sim.episode import run_episodes
from pomdp_planners.sim.faults import with_box
from pomdp_planners.sim.minimal_sensors import MinimalSensors
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec, door_frames
from pomdp_planners.world.robot_spec import RobotSpec

BLIND = RobotSpec(minimal_sensors=True)
NOTHING = (False,) * 4


@pytest.fixture(scope="module")
def blind():
    solver = MapSolver(three_rooms(), robot=BLIND)
    solver.solve_subtasks()
    return solver


def tracker_at(space, pose, spread):
    tracker = TouchTracker(
        BLIND, MinimalSpec(), TouchOptions(particles=20_000), np.random.default_rng(0)
    )
    tracker.use_map(space.clearance)
    tracker.reset(pose, np.diag([spread, spread, 0.01]) ** 2)
    tracker.add_odometry(0.0, Pose())
    return tracker


def test_the_sensors_feel_walls_frames_and_the_goal(blind):
    rng, frames = np.random.default_rng(0), door_frames(blind.space)

    def felt(*pose):
        sensors = MinimalSensors(
            SimulatedBase(blind.grid, BLIND, Pose(*pose), rng), frames, MinimalSpec(), rng
        )
        sensors.goal = WEST
        return sensors.read()[1:5]

    assert felt(*WEST) == (NOTHING, False, False, True)
    assert felt(0.4, 0.4, math.pi) == ((True, True, False, False), False, False, False)
    assert felt(3.15, 2.45, 0)[:3] == ((False, True, False, False), False, True)


def test_a_silent_sensor_cuts_the_gaussian_off_at_its_reach():
    space = space_of(draw([(0.1, 0.1, 6, 3.9)]))
    tracker = tracker_at(space, Pose(3, 0.7), 0.15)
    tracker.add_senses(Senses(0.0, NOTHING, False, False, False, 0.0))
    share = tracker._weights[tracker._particles[:, 1] < 0.45].sum()
    assert share < 0.005  # of the 4.8% that were within 0.35 m of the wall
    tracker.add_senses(Senses(0.1, (False, False, False, True), False, False, False, 0.0))
    tracker.add_senses(Senses(0.2, NOTHING, False, False, False, 0.0))
    tracker.add_senses(Senses(0.3, (False, False, False, True), False, False, False, 0.0))
    assert tracker._weights @ tracker._particles[:, 1] == pytest.approx(0.51, abs=0.04)
    assert math.sqrt(tracker.belief().covariance[0, 0]) == pytest.approx(0.15, abs=0.03)


def test_the_ellipse_holds_the_truth_and_shrinks_at_doors(blind):
    squares, spreads = [], []
    for seed in range(4):
        episode = drive(blind, WEST, EAST, seed, baseline=True)
        while episode.task.outcome is None and episode.base.time < 60:
            truth = episode.base.pose
            episode.step()
            error, spread = (
                np.subtract(episode.belief.pose, truth)[:2],
                episode.belief.covariance[:2, :2],
            )
            squares.append(error @ np.linalg.solve(spread, error))
            spreads.append((truth.x, math.sqrt(spread[0, 0])))
    assert 0.85 < np.mean(np.array(squares) < 5.99) <= 1
    x, spread = np.transpose(spreads)
    assert spread[(x > 3.3) & (x < 3.5)].mean() < 0.6 * spread[(x > 2.4) & (x < 2.6)].mean()


def test_the_policy_arrives_although_the_base_drifts(blind):
    for trial in run_episodes(NavigateScene(maps=blind, drift=2), 4, workers=1):
        assert trial.success


def test_an_unsure_robot_heads_for_the_wall_and_a_sure_one_for_the_door():
    hall = draw([(0.1, 0.1, 4.1, 3.9), (4.2, 0.1, 6, 3.9), (4, 1.7, 4.3, 2.3)], size=(6.2, 4))
    route_planner = PolicyRoutePlanner(MapSolver(hall, robot=BLIND).policy_for(5.2, 2.0))

    def furthest_aside(spread):
        belief = Mixture([1], [[2.0, 2.0]], [np.diag([0.01, spread]) ** 2])
        return np.abs(route_planner.route(belief, 5, None).points[:, 1] - 2).max()

    assert furthest_aside(0.01) + 0.2 < furthest_aside(0.5)


@pytest.mark.parametrize("seed", range(8))
def test_a_bump_is_light_and_is_backed_away_from(blind, seed):
    """Head on, at full speed: left to itself, the navigator may well turn aside in time."""
    episode = drive(blind, WEST, (2.7, 1.5), seed, baseline=True)
    episode.base.world = with_box(blind.grid, 2.6, 1.5)
    episode.run(0.3)
    navigator, fastest = episode.task.controller, 0
    episode.task.controller = SimpleNamespace(step=lambda *_: Command(0.5), outcome=None)
    while not episode.base.contacts and episode.base.time < 10:
        episode.step()
        fastest = max(fastest, episode.base.velocity.speed)
    episode.task.controller = navigator
    assert (episode.base.touching, fastest > 2 * LIGHT) == (True, True)
    assert abs(episode.base.velocity.speed) <= LIGHT + 1e-9
    for _ in range(12):
        episode.step()
    assert not episode.base.touching


def test_silent_sensors_stop_the_base_with_a_code(blind):
    episode = drive(blind, WEST, EAST, baseline=True)
    episode.run(2.0)
    assert episode.base.velocity.speed
    episode.sensors.read = lambda: None
    episode.run(2.9)
    assert episode.base.velocity == Command()
    assert episode.run(20).outcome.code == ErrorCode.NO_SCANS


def test_a_policy_for_a_laser_is_refused(flat):
    with pytest.raises(ValueError, match="minimal_sensors=False"):
        flat.policy_for(*EAST).check_fits(flat.grid, replace(flat.robot, minimal_sensors=True))
