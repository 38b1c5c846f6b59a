"""Whole drives with a footprint, a heading to reach, limits, or a base that obeys late."""

import math
from collections import deque
from functools import cache
from itertools import groupby

import numpy as np
import pytest
from scenes import draw, write_grid

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.motion.curves import Curves
from pomdp_planners.motion.follower import Follower
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.base import STEP
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.tasks.navigate.task import NavigateGoal
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose, wrap
from pomdp_planners.world.robot_spec import RobotSpec

BOX = "[[0.5, 0.4], [-0.5, 0.4], [-0.5, -0.4], [0.5, -0.4]]"
REAR_AXLE = "[[0.85, 0.4], [-0.15, 0.4], [-0.15, -0.4], [0.85, -0.4]]"
LONG = "[[0.9, 0.3], [-0.9, 0.3], [-0.9, -0.3], [0.9, -0.3]]"
# Two rooms with a door of 1 m; a room with a dead end of 0.9 m; and a corner of that width.
DOOR = draw([(0.1, 0.1, 4, 4.1), (4.1, 0.1, 8, 4.1), (3.9, 1.6, 4.2, 2.6)], size=(8.2, 4.2))
DEAD_END = draw([(0.1, 0.1, 3, 3), (3, 1, 6.6, 1.9)], size=(6.8, 3.2))
CORNER = draw([(0.1, 1, 4, 1.9), (3.1, 1, 4, 5)], size=(4.2, 5.2))


@cache
def solver(grid, robot):
    return MapSolver(grid, robot=robot)


class Drive:
    """One episode, with the `commands` (n, 2) that were sent. They take effect `late` steps on."""

    def __init__(self, grid, start, goal, tolerance=0.0, *, late=0, sim=(), **robot):
        maps, given = solver(grid, RobotSpec(**robot)), {"sim_base": Parameters(sim)}
        scene = NavigateScene(maps=maps, start=Pose(*start), goal=goal[:2], given=given)
        truth = scene.draw(np.random.default_rng(0))
        truth.goal = NavigateGoal(Pose(*goal), tolerance)
        episode, sent, queue = Episode(scene, truth), [], deque([Command()] * late)
        obey = episode.base.step

        def step(command):
            sent.append(command)
            queue.append(command)
            obey(queue.popleft())

        episode.base.step = step
        self.trip, self.task, self.commands = episode.run(), episode.task, np.array(sent)
        self.outcome, self.arrived = self.trip.outcome, self.trip.succeeded(goal[:2], 0.25)
        self.askew = abs(wrap(self.trip.trajectory[-1, 3] - truth.goal.pose.yaw))
        assert self.trip.contacts == 0

    @property
    def reversing(self):
        """The metres of each stroke backwards."""
        speeds = self.commands[:, 0]
        strokes = groupby(speeds[speeds != 0], lambda speed: speed < 0)
        return [-STEP * sum(stroke) for backwards, stroke in strokes if backwards]


@pytest.mark.parametrize(
    "robot",
    [
        {"footprint": BOX},
        {"footprint": BOX, "differential": True},
        {"footprint": REAR_AXLE, "turning_radius": 0.8},
    ],
    ids=["car", "differential", "rear axle"],
)
@pytest.mark.parametrize(
    ("start", "goal"), [((3, 0.9, 2), (5.2, 3.2)), ((2.8, 3.3, -3), (5.5, 0.9))]
)
def test_a_body_of_one_metre_by_eighty_centimetres_passes_a_door_of_one_metre(robot, start, goal):
    assert Drive(DOOR, start, goal, **robot).arrived


def test_a_body_that_is_parked_along_a_wall_peels_off_it():
    assert Drive(DOOR, (1.6, 0.535, 0), (2.5, 2.5), footprint=BOX).arrived


def test_a_corner_that_a_long_body_cannot_take_is_named():
    outcome = Drive(CORNER, (1.3, 1.45, 0), (3.55, 3.9), footprint=LONG).outcome
    assert outcome.code == ErrorCode.NO_PATH
    place = outcome.message.partition("footprint has no room to turn or pass at (")[2]
    assert math.dist([float(x) for x in place.rstrip(")").split(",")], (3.55, 1.45)) < 1


@pytest.mark.parametrize("differential", [False, True])
def test_a_long_body_takes_the_wide_way_round_a_corner_that_it_cannot_take(differential):
    wide = [(0.1, 0.1, 2.9, 14), (0.1, 11, 8.5, 14), (5.5, 5, 8.5, 14)]
    floor = draw([(0.1, 1, 7.5, 1.9), (6.6, 1, 7.5, 5), *wide], size=(8.7, 14.2))
    drive = Drive(floor, (4.6, 1.45, 0), (7.05, 6), footprint=LONG, differential=differential)
    x = drive.trip.trajectory[:, 1]
    assert drive.arrived
    assert (x.min() < 2.9, drive.task.navigator.recoveries > 1) == (True, True)


def test_a_body_that_cannot_turn_in_a_dead_end_backs_out_of_it():
    drive = Drive(DEAD_END, (4.5, 1.45, 0), (1.5, 1.5), footprint=LONG, differential=True)
    assert drive.arrived
    assert sum(drive.reversing) > 1.5


@pytest.mark.parametrize("robot", [{}, {"differential": True}, {"max_reverse_speed": 0}], ids=str)
@pytest.mark.parametrize("start", [(3, 0.9, 2), (2, 2.05, 0)], ids=["away", "already there"])
def test_a_required_heading_is_reached(robot, start):
    drive = Drive(DOOR, start, (2, 2, -2.5), 0.1, **robot)
    assert (drive.arrived, drive.askew < 0.1) == (True, True)
    assert not (robot and drive.reversing)


def test_with_no_tolerance_a_heading_is_reached_and_the_default_one_is_any():
    assert Drive(DOOR, (2, 1, 1.6), (2, 2.5, -1.0)).askew < 0.25
    assert Drive(DOOR, (2, 1, 1.6), (2, 2.5, 0.0)).askew > 1.4
    assert Drive(DOOR, (2, 1, 1.6), (2, 2.5, 0.0), 0.2).askew < 0.2


def test_a_heading_with_no_way_to_it_fails_only_a_goal_that_requires_it():
    wished, required = (
        Drive(DEAD_END, (4, 1.45, 0), (5.5, 1.45, 3), tolerance, max_reverse_speed=0)
        for tolerance in (0.0, 0.2)
    )
    assert (wished.arrived, wished.outcome.caveat) == (True, True)
    assert required.outcome.code == ErrorCode.NO_PATH
    assert all("off its heading" in drive.outcome.message for drive in (wished, required))


@pytest.mark.parametrize(
    ("yaw", "tolerance", "robot", "cause"),
    [
        (1, -0.1, {}, "yaw_tolerance"),
        (1, math.nan, {}, "yaw_tolerance"),
        (math.nan, 0, {}, "finite"),
        (1, 0.2, {"minimal_sensors": True}, "minimal sensors"),
    ],
)
def test_a_heading_that_cannot_be_asked_is_refused(yaw, tolerance, robot, cause):
    with pytest.raises(InputError, match=cause):
        NavigateGoal(Pose(1, 1, yaw), tolerance).heading(RobotSpec(**robot))


def test_the_simulator_judges_the_heading_that_its_flag_gives(cli, tmp_path):
    path, maps = write_grid(tmp_path, DEAD_END), solver(DEAD_END, RobotSpec())
    line = f"simulate --map {path} --episodes 1 --start 1.5 0.8 1.6 --goal 1.5 2 --heading 0"
    assert cli(line)[1]["success_rate"] == 1
    scene = NavigateScene(maps=maps, start=Pose(1.5, 0.8, 1.6), goal=(1.5, 2), heading=0.0)
    heedless = Drive(DEAD_END, scene.start, scene.goal).trip
    assert "off the goal's heading" in scene.draw(np.random.default_rng(0)).failure(heedless, None)


def test_a_base_that_turns_on_the_spot_leaves_a_dead_end_forwards():
    drive = Drive(DEAD_END, (6, 1.45, 0), (4, 1.45), differential=True)
    assert (drive.arrived, drive.reversing) == (True, [])


def test_a_car_that_must_not_reverse_names_that_in_a_dead_end():
    drive = Drive(DEAD_END, (5.5, 1.45, 0), (1.5, 1.5), max_reverse_speed=0)
    assert (drive.outcome.code, drive.reversing) == (ErrorCode.NO_PATH, [])
    assert drive.outcome.message.endswith("without reversing")


def test_a_car_that_is_blind_behind_turns_round_in_short_strokes():
    drive = Drive(DEAD_END, (6, 1.45, 0), (3.5, 1.45), sim={"sim.laser_field_of_view": 180})
    assert (drive.arrived, drive.task.navigator.recoveries) == (True, 0)
    assert 0 < max(drive.reversing) < drive.task.guard.blind_reverse < 0.5


@pytest.mark.parametrize("differential", [False, True])
def test_a_base_that_obeys_late_does_not_overshoot(differential):
    drive = Drive(DOOR, (1, 1, 0), (2.5, 2, -2), 0.1, late=4, differential=differential)
    assert drive.task.guard.sent.latency.seconds == pytest.approx(4 * STEP, abs=0.05)
    assert (drive.trip.miss((2.5, 2)) < 0.04, drive.askew < 0.07) == (True, True)
    assert len(drive.task.navigator.replan_seconds) == 1


@pytest.mark.parametrize("end", [Pose(5, 4.8, 0), Pose(4, 4.5, 3), Pose(3, 3.5, 1)], ids=str)
def test_the_follower_keeps_to_every_limit_by_itself_and_resumes_after_a_stop(end):
    robot = RobotSpec(max_turn_rate=0.6, max_turn_acceleration=1, max_reverse_speed=0.1)
    hall, pose, sent = Clearance(draw([(0, 0, 8, 8)], size=(8, 8))), Pose(4, 4), (0.0, 0.0)
    follower = Follower(Curves(0.36).between(pose, end), hall, robot)
    for tick in range(600):
        speed, rate = follower.step(pose, STEP, sent)
        assert -0.1 <= speed <= 0.5
        assert abs(rate) <= 0.6 + 1e-9
        assert abs(speed - sent[0]) <= 0.8 * STEP + 1e-9
        assert abs(rate - sent[1]) <= 1.0 * STEP + 1e-9
        assert abs(follower.error.y) < 0.015
        sent = (0.0, 0.0) if 30 <= tick < 40 else (speed, rate)  # as a guard would stop it
        pose = pose.advance(sent[0] * STEP, sent[1] * STEP)
    assert follower.finished
    assert pose == pytest.approx(end, abs=0.03)
