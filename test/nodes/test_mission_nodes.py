"""The actions `mission` and `dock`, and minimal sensors, on the four real nodes."""

import math
import os
import signal

import pytest
from geometry_msgs.msg import Twist
from ros_helpers import assert_rviz_accepts, assert_stopped, ending, listening, running
from scenes import EAST, MIDDLE, WEST
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros.conversions import pose_at


def test_a_rescue_is_solved_driven_and_shown(tmp_path):
    (path := tmp_path / "r.yaml").write_text(
        f"task: rescue\ngoals: [{list(EAST)}, {list(MIDDLE)}]\nobstacles: [[1, 2.6]]"
    )
    truth, work = {"mission": {"scenario": str(path), "case": 1}}, {"mission": {"descents": 40}}
    with running(tmp_path, sim_base=truth, solver_server=work) as ros:
        refused = ending(ros, ros.start("mission", scenario=str(tmp_path / "none.yaml")))[1]
        assert (refused.error_code, "none.yaml" in refused.error_msg) == (
            ErrorCode.INVALID_INPUT,
            True,
        )
        feedback = []
        with listening(ros, MarkerArray, "markers/mission") as shown:
            trip, result = ros.perform("mission", feedback.append, scenario=str(path))
    assert (result.error_code, trip.contacts) == (0, 0)
    assert math.dist((result.goal.x, result.goal.y), MIDDLE) < 0.01
    assert trip.miss(MIDDLE) < 0.3
    assert feedback[-1].goal_chances[1] > 0.99
    assert shown
    for array in shown:
        assert_rviz_accepts(array)


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    robot = {"robot": {"minimal_sensors": True}}
    nodes = dict.fromkeys(("sim_base", "belief_tracker", "executor", "solver_server"), robot)
    with running(tmp_path_factory.mktemp("blind"), **nodes) as observer:
        yield observer


def test_a_robot_with_no_laser_arrives_and_refuses_what_needs_one(blind):
    trip, _ = blind.drive(MIDDLE, lambda _: None)
    assert trip.succeeded(MIDDLE, 0.25)
    assert any(senses.door for senses in blind.senses)
    assert "needs a laser" in ending(blind, blind.start("search"))[1].error_msg


def test_it_docks_and_shows_the_planned_tube(blind):
    feedback, goal = [], (5.85, 2.2)
    with listening(blind, MarkerArray, "markers/dock") as shown:
        trip, result = blind.drive(goal, feedback.append, "dock")
    assert trip.succeeded(goal, 0.1)
    assert 0 < result.deviation < 0.1
    assert {message.phase for message in feedback} == {0, 1, 2}
    assert sum(marker.ns == "tube" for marker in shown[0].markers) > 10
    for array in shown:
        assert_rviz_accepts(array)


def test_a_cancel_while_docking_stops_the_base(blind):
    feedback = []
    with listening(blind, Twist, "cmd_vel") as commands:
        handle = blind.start("dock", feedback.append, pose=pose_at((5.6, 2.7)))
        blind.wait(lambda: feedback and feedback[-1].phase == 2 and blind.speed, "docking")
        handle.cancel()
        assert ending(blind, handle)[1].error_code == ErrorCode.CANCELED
        assert_stopped(blind, commands)


def test_it_stops_when_its_tracker_falls_silent(blind):
    tracker = blind.stack.processes["belief_tracker"].pid
    with listening(blind, Twist, "cmd_vel") as commands:
        handle = blind.send(WEST)
        blind.wait(lambda: blind.speed, "the base to move")
        os.kill(tracker, signal.SIGSTOP)
        try:
            assert ending(blind, handle)[1].error_code == ErrorCode.NO_BELIEF
            assert_stopped(blind, commands)
        finally:
            os.kill(tracker, signal.SIGCONT)
