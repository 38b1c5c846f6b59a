"""A goal's result and status agree, on every rclpy that Jazzy has had."""

import os

import pytest
from action_msgs.msg import GoalStatus
from rclpy.action import ActionServer
from ros_helpers import ending, running
from scenes import EAST, WALL

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros.client import ActionError, Client
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners_msgs.action import Navigate

# This makes the real rclpy do as 7.1.8 and 7.1.9 do: ending a goal sets an empty result.
EARLY_RESULTS = """
import sys

if "pomdp_planners.ros" in sys.orig_argv:
    from rclpy.action.server import ServerGoalHandle

    def with_empty_result(change_state):
        def end(handle):
            change_state(handle)
            server = handle._action_server
            response = server.action_type.Impl.GetResultService.Response(status=handle.status)
            server._result_futures[bytes(handle.goal_id.uuid)].set_result(response)
            print("an empty result was set", flush=True)

        return end

    for name in ("succeed", "abort", "canceled"):
        setattr(ServerGoalHandle, name, with_empty_result(getattr(ServerGoalHandle, name)))
"""


def test_results_arrive_whole_where_a_change_of_state_sends_an_empty_one(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(EARLY_RESULTS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with running(tmp_path) as ros:
        status, result = ending(ros, ros.send((2.5, 1.5)))
        assert (status, result.navigation_seconds > 1) == (GoalStatus.STATUS_SUCCEEDED, True)
        status, result = ending(ros, ros.send(WALL))
        assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, ErrorCode.GOAL_OCCUPIED)
        goal = ros.send(EAST)
        ros.wait(lambda: ros.speed, "the base to move")
        assert goal.cancel().navigation_seconds > 0
        assert (goal.status, goal.result.error_code) == (
            GoalStatus.STATUS_CANCELED,
            ErrorCode.CANCELED,
        )
        assert ros.stack.log("executor").count("an empty result was set") == 3
        assert "an empty result was set" in ros.stack.log("solver_server")


def test_to_the_client_an_aborted_goal_with_no_error_code_is_a_failure(tmp_path):
    def abort(handle):
        handle.abort()
        return Navigate.Result()

    with LocalStack({}, tmp_path) as stack, Client(domain=stack.domain) as client:
        server = ActionServer(client.node, Navigate, "navigate", abort)
        with pytest.raises(ActionError, match="status 6") as caught:
            client.navigate(1, 1)
        server.destroy()
    assert caught.value.code == caught.value.result.error_code == ErrorCode.UNKNOWN
