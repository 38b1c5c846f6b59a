"""A goal's heading and the robot's footprint reach the nodes."""

import pytest
from ros_helpers import running
from scenes import draw, write_grid

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.parameters import STACK
from pomdp_planners.ros.client import ActionError, Client

FOOTPRINT = "[[0.45, 0.2], [-0.45, 0.2], [-0.45, -0.2], [0.45, -0.2]]"


def test_a_client_gets_its_heading_or_is_told_why_not(tmp_path):
    hall = write_grid(tmp_path, draw([(0.1, 0.1, 3, 3), (3, 1.1, 5, 1.9)], size=(5.2, 3.2)))
    changes = {node: {"robot": {"footprint": FOOTPRINT, "differential": True}} for node in STACK}
    with (
        running(tmp_path, hall, (1.8, 1.5, 1.2), **changes) as ros,
        Client(domain=ros.stack.domain) as robot,
    ):
        assert robot.navigate(1.8, 1.5, yaw=0).error_msg == ""
        ros.read_backlog()
        assert abs(ros.truth[-1][3]) < 0.3
        with pytest.raises(ActionError, match="footprint at the heading") as refusal:
            robot.navigate(3.7, 1.5, yaw=1.57, yaw_tolerance=0.2)
        assert refusal.value.code == ErrorCode.GOAL_OCCUPIED
        assert "off its heading" in robot.navigate(3.7, 1.5, yaw=1.57).error_msg
