"""The guard: stalls, what the laser cannot see or measure, and the robot's own parts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, everywhere
from scenes import EAST, WEST, draw

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.safety.braking import share_before_points
from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.faults import with_box
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

HALF_BLIND = everywhere({"sim.laser_field_of_view": 180.0})


@pytest.fixture(scope="module")
def hall():
    return MapSolver(draw([(0.1, 0.1, 7.9, 3.9)], [(7, 0, 8, 1)], size=(8, 4)))


def with_scans(episode, change):
    """Let `change(scan, ranges)` alter each scan's ranges."""
    scan = episode.base.scan

    def changed():
        if (taken := scan()) is None:
            return None
        change(taken, ranges := taken.ranges.copy())
        return replace(taken, ranges=ranges)

    episode.base.scan = changed
    return episode


def commands(episode):
    """Return a list that gathers each step's time and command."""
    sent, step = [], episode.base.step
    episode.base.step = lambda command: (sent.append((episode.base.time, *command)), step(command))
    return sent


@pytest.mark.parametrize("physics", [None, True])
def test_a_box_that_the_laser_misses_stalls_the_base_which_stops_within_two_seconds(hall, physics):
    episode = drive(hall, (1.5, 2), (6, 2), physics=physics)
    base, scan, sent = episode.base, episode.base.scan, commands(episode)
    base.world = low = with_box(hall.grid, 3, 2, 0.8)

    def over_the_box():
        base.world = hall.grid
        taken, base.world = scan(), low
        return taken

    base.scan = over_the_box
    trip = episode.run(30)
    touched = trip.trajectory[trip.trajectory[:, 1] > 2.6 - 0.15 - 0.03, 0].min()
    assert trip.outcome.code == ErrorCode.STALLED
    assert "stalled" in trip.outcome.message
    assert max(time for time, speed, _ in sent if speed) < touched + 2


@pytest.mark.parametrize("differential", [False, True])
def test_a_base_whose_motors_are_off_has_stalled(hall, differential):
    maps = MapSolver(hall.grid, robot=RobotSpec(differential=differential))
    episode = drive(maps, (1.5, 2, math.pi), (6, 2))
    step = episode.base.step
    episode.base.step = lambda command: step(Command())
    trip = episode.run(30)
    assert (trip.outcome.code, trip.seconds < 2.6) == (ErrorCode.STALLED, True)


@pytest.mark.parametrize("goal", [(1.0, 2.0), (1.8, 3.0)])
def test_with_half_a_laser_it_does_not_reverse_into_a_box_behind_it(hall, goal):
    episode = drive(hall, (3.5, 2, 0), goal, given=HALF_BLIND)
    episode.base.world = with_box(hall.grid, 2.8, 2)
    trip = episode.run(60)
    assert (trip.succeeded(goal, 0.25), trip.contacts) == (True, 0)


def test_whatever_a_task_asks_the_base_reverses_only_a_little_into_the_unseen(hall):
    episode = drive(hall, (3.5, 2, 0), (6, 2), given=HALF_BLIND)
    episode.task._advance = lambda now, belief: Command(-0.5, 0)
    trip = episode.run(30)
    assert 3.5 - trip.trajectory[:, 1].min() == pytest.approx(0.3, abs=0.05)
    assert (trip.outcome.code, "does not see" in trip.outcome.message) == (ErrorCode.NO_SCANS, True)


@pytest.mark.parametrize("nearest", [0.0, 0.12, 0.3])
def test_beams_that_are_too_near_stop_the_base_and_are_named(hall, nearest):
    def too_near(scan, ranges):
        if scan.stamp > 2:
            ranges[np.abs(scan.angles) < 0.6] = -np.inf

    episode = drive(hall, (1.5, 2), (6, 2), given=everywhere({"sim.laser_min_range": nearest}))
    sent, trip = commands(episode), with_scans(episode, too_near).run(30)
    assert not any(speed for time, speed, _ in sent if time > 2.25)
    assert (trip.outcome.code, "too near" in trip.outcome.message) == (ErrorCode.BLOCKED, True)


def test_door_frames_inside_a_long_least_range_do_not_stop_it(flat):
    episode = drive(flat, WEST, EAST, given=everywhere({"sim.laser_min_range": 0.42}))
    assert episode.run(60).succeeded(EAST, 0.25)


@pytest.mark.parametrize("distance", [0.125, 0.145, -np.inf])
def test_the_robots_own_posts_are_ignored(flat, distance):
    rng = np.random.default_rng(0)

    def posts(scan, ranges):
        on_post = np.abs((scan.angles + 0.3) % (math.pi / 2) - 0.3) < 0.08
        ranges[on_post] = distance + 0.005 * rng.normal(size=on_post.sum())

    given = everywhere({"sim.laser_offset": 0.0, "sim.laser_min_range": 0.1})
    plain = drive(flat, WEST, EAST, given=given).run(60)
    trip = with_scans(drive(flat, WEST, EAST, given=given), posts).run(60)
    assert trip.succeeded(EAST, 0.25)
    assert trip.seconds < 1.1 * plain.seconds


@pytest.mark.parametrize(
    ("reading", "half_angle"), [(np.nan, 4), (np.inf, 4), (np.nan, 1)], ids=str
)
def test_a_laser_that_goes_blind_stops_the_base_and_is_named(flat, reading, half_angle):
    def blind(scan, ranges):
        if scan.stamp > 2:
            ranges[np.abs(scan.angles) < half_angle] = reading

    trip = with_scans(drive(flat, (1, 1.5), EAST), blind).run(60)
    after = trip.trajectory[trip.trajectory[:, 0] > 2, 1:3]
    assert np.hypot(*(after - after[0]).T).max() < 0.6
    assert (trip.outcome.code, "laser" in trip.outcome.message) == (ErrorCode.NO_SCANS, True)


@pytest.mark.parametrize("seed", range(20))
def test_the_share_of_a_command_that_is_let_through_stops_a_polygon_in_time(seed):
    rng = np.random.default_rng(seed)
    robot = RobotSpec(footprint="[[0.5, 0.4], [-0.3, 0.4], [-0.3, -0.4], [0.5, -0.4]]")
    points = rng.uniform(-1, 1, (25, 2))
    points = points[robot.body.gaps(points) > 0.03]
    speed, turn_rate = rng.choice([0, 0.5, -0.5]), rng.uniform(-1.5, 1.5)
    share = share_before_points(robot, Command(speed, turn_rate), points)[0]
    braking = share * max(abs(speed) / 0.8, abs(turn_rate) / robot.max_turn_acceleration)
    pose = Pose()
    for time in np.arange(0, 0.2 + braking, 0.002):
        step = 0.002 * share * (1 - max(time - 0.2, 0) / max(braking, 1e-9))
        pose = pose.advance(speed * step, turn_rate * step)
        assert robot.body.gaps(pose.inverse().apply(points)).min() > 0.02
