"""The action `intercept` and the statements' topics, on the four real nodes."""

import json
import math
import subprocess
import sys

import pytest
from geometry_msgs.msg import Twist
from PIL import Image
from ros_helpers import assert_rviz_accepts, assert_stopped, ending, listening, running
from scenes import EAST
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros import conversions as convert
from pomdp_planners_msgs.msg import TargetBelief


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    person = {"person": {"start": list(EAST)}, "search": {"dwell": 1e6}}
    with running(
        tmp_path_factory.mktemp("intercept"), namespace="home", sim_base=person
    ) as observer:
        yield observer


def test_statements_are_answered_move_the_belief_and_are_shown(ros):
    speaker = ros.node.create_publisher(String, "statements", 10)
    ros.wait(lambda: speaker.get_subscription_count() == 2, "the tracker and the observer")
    with (
        listening(ros, String, "statement_replies") as replies,
        listening(ros, MarkerArray, "markers/target") as shown,
    ):
        for text in ("she is under the sea", "She is east of you", "not near you"):
            speaker.publish(String(data=text))
        ros.wait(lambda: len(replies) == 3, "the replies")
        ros.wait(lambda: shown and shown[-1].markers[-1].text == "not near you", "the effect")
    assert replies[0].data.startswith("not understood")
    assert "north of you" in replies[0].data
    assert replies[1].data.startswith("understood: east of you")
    assert {"mixture", "less likely"} <= {marker.ns for marker in shown[-1].markers}
    for array in shown:
        assert_rviz_accepts(array)
    with listening(ros, TargetBelief, "target") as beliefs:
        ros.wait(lambda: beliefs, "a belief")
    assert convert.target_from(beliefs[-1]).mixture.mean[0] > 5.5


def test_a_cancel_and_a_time_limit_stop_the_base(ros):
    with listening(ros, Twist, "cmd_vel") as commands:
        handle = ros.start("intercept", policy="peak")
        ros.wait(lambda: ros.speed, "the base to move")
        handle.cancel()
        assert ending(ros, handle)[1].error_code == ErrorCode.CANCELED
        assert_stopped(ros, commands)
        late = ending(ros, ros.start("intercept", policy="peak", time_limit=1.0))[1]
        assert late.error_code == ErrorCode.NOT_FOUND
        assert_stopped(ros, commands)


def test_the_policy_is_solved_and_reaches_the_person(ros):
    feedback = []
    trip, result = ros.perform("intercept", feedback.append)
    assert (result.error_code, trip.contacts) == (0, 0)
    assert result.solve_seconds > 0
    assert trip.miss(EAST) < 1.25
    assert math.dist((result.target.point.x, result.target.point.y), EAST) < 0.5
    assert any("east" in message.action for message in feedback)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"policy": "luck"}, "unknown policy"), ({"time_limit": -1.0}, "time_limit")],
)
def test_a_refusal_names_its_cause(ros, fields, cause):
    result = ending(ros, ros.start("intercept", **fields))[1]
    assert (result.error_code, cause in result.error_msg) == (ErrorCode.INVALID_INPUT, True)


def test_the_demo_intercepts_in_the_house(tmp_path):
    command = [sys.executable, "-m", "pomdp_planners", "demo", "--task", "intercept", "--json"]
    done = subprocess.run(
        [*command, "--out", tmp_path], capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    answer = json.loads(done.stdout)
    assert (answer["success"], answer["contacts"]) == (True, 0)
    assert Image.open(tmp_path / "run.png").width > 1000
