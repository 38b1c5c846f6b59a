"""The action `search`, on the four real nodes."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseArray, Twist
from PIL import Image
from ros_helpers import assert_rviz_accepts, assert_stopped, ending, listening, running
from scenes import EAST, MIDDLE, WEST
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.node import LATCHED
from pomdp_planners.world.geometry import Pose


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    person = {"person": {"start": list(EAST)}, "search": {"dwell": 1e6}}
    folder = tmp_path_factory.mktemp("search")
    (folder / "map.rooms.yaml").write_text(f"rooms: {{kitchen: {list(EAST)}}}")
    with running(folder, namespace="home", sim_base=person) as observer:
        yield observer


def test_a_controller_finds_the_person_with_feedback_and_markers(ros):
    feedback = []
    with listening(ros, MarkerArray, "markers/search") as shown:
        trip, result = ros.perform("search", feedback.append, policy="circulant")
    assert (result.error_code, result.found, trip.contacts) == (0, True, 0)
    assert math.dist((result.person.point.x, result.person.point.y), EAST) < 0.5
    assert len(result.unreachable) == 1
    assert result.room in feedback[-1].rooms
    assert sum(feedback[-1].probabilities) == pytest.approx(1)
    spaces = {marker.ns for marker in shown[0].markers}
    assert {"probability", "nodes", "actions", "after nothing", "after glimpse"} <= spaces
    for array in shown:
        assert_rviz_accepts(array)


def test_a_search_by_views_shows_them(ros):
    assert ros.drive(WEST, lambda _: None)[1].error_code == ErrorCode.NONE
    with listening(ros, MarkerArray, "markers/search") as shown:
        trip, result = ros.perform("search", lambda _: None)
    assert (result.error_code, result.room, trip.contacts) == (0, "kitchen", 0)
    assert "views" in {marker.ns for array in shown for marker in array.markers}
    for array in shown:
        assert_rviz_accepts(array)


def test_the_example_finds_the_person(ros):
    example = Path(__file__).parents[2] / "examples/find_person.py"
    environment = os.environ | {"ROS_DOMAIN_ID": str(ros.stack.domain)}
    command = [sys.executable, example, "home"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as program:
        ros.wait(lambda: program.poll() is not None, "the example", 400)
        words = program.stdout.read().replace(",", "").split()
    assert (program.returncode, words[:3]) == (0, ["found", "in", "kitchen"])
    assert math.dist(map(float, words[4:6]), EAST) < 0.5


def test_a_patrol_stays_with_the_person_and_shows_its_node(ros):
    feedback = []
    with listening(ros, MarkerArray, "markers/search") as shown:
        trip, result = ros.perform("search", feedback.append, patrol=True, time_limit=45.0)
    assert (result.error_code, result.found, result.room) == (0, True, "kitchen")
    assert result.person.header.stamp.sec > trip.trajectory[-1, 0] - 5
    last = [array.markers for array in shown if len(array.markers) > 1][-1]
    nodes = [marker for marker in last if marker.ns == "nodes"]
    colours = [(marker.color.r, marker.color.g) for marker in nodes]
    assert colours.count(colours[feedback[-1].node]) == 1 < len(nodes)
    assert "after seen" in {marker.ns for marker in last}


def test_a_patrol_by_a_tour_goes_on_after_a_sighting_until_it_is_canceled(ros):
    feedback = []
    with listening(ros, Twist, "cmd_vel") as commands:
        handle = ros.start("search", feedback.append, patrol=True, policy="tour")
        ros.wait(lambda: feedback and feedback[-1].found, "a sighting")
        ros.wait(lambda: ros.truth[-1][1] < MIDDLE[0] and ros.speed, "the next rooms")
        handle.cancel()
        status, result = ending(ros, handle)
        assert (status, result.found) == (GoalStatus.STATUS_CANCELED, True)
        assert_stopped(ros, commands)


def test_navigation_takes_over_and_a_time_limit_ends_a_search(ros):
    patrol = ros.start("search", patrol=True)
    assert ros.drive(WEST, lambda _: None)[1].error_code == ErrorCode.NONE
    assert ending(ros, patrol)[1].error_code == ErrorCode.PREEMPTED
    result = ending(ros, ros.start("search", time_limit=1.0))[1]
    assert (result.error_code, result.found) == (ErrorCode.NOT_FOUND, False)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"prior": ["attic=1"]}, "names no room 'attic'"),
        ({"policy": "luck"}, "unknown search policy"),
        ({"time_limit": -1.0}, "time_limit"),
    ],
)
def test_a_refusal_names_its_cause(ros, fields, cause):
    result = ending(ros, ros.start("search", **fields))[1]
    assert result.error_code == ErrorCode.INVALID_INPUT
    assert cause in result.error_msg


def test_another_detector_is_heard_in_its_own_frame_and_its_silence_ends_the_search(tmp_path):
    with running(tmp_path, sim_base={"detections": False}) as ros:
        start = ros.truth[-1][1:]
        assert ending(ros, ros.start("search"))[1].error_code == ErrorCode.NO_DETECTIONS
        publisher = ros.node.create_publisher(PoseArray, "detections", 10)
        seen = [convert.pose_message(Pose(1.0, 0.0))]
        ros.node.create_timer(
            0.1,
            lambda: publisher.publish(
                PoseArray(header=convert.header(ros.truth[-1][0], "eye"), poses=seen)
            ),
        )
        assert "the frame 'eye'" in ending(ros, ros.start("search"))[1].error_msg
        assert ros.truth[-1][1:] == start
        mount = convert.transform_message(0, "base_link", "eye", Pose(0.1, 0, math.pi / 2))
        ros.node.create_publisher(TFMessage, "tf_static", LATCHED).publish(
            TFMessage(transforms=[mount])
        )
        point = ending(ros, ros.start("search"))[1].person.point
        assert math.dist((point.x, point.y), (WEST[0] + 0.1, WEST[1] + 1)) < 0.4


def test_the_demo_searches_the_house(tmp_path):
    words = ["demo", "--task", "search", "--prior", "kitchen=0.9", "--start", "8", "4.5", "3"]
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pomdp_planners",
            *words,
            "--person",
            "1",
            "6",
            "--json",
            "--out",
            tmp_path,
        ],
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert (answer["success"], answer["contacts"]) == (True, 0)
    assert Image.open(tmp_path / "run.png").width > 1000
