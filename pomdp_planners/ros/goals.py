"""This module serves actions whose goals some later callback ends, with an error code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionServer, CancelResponse
from rclpy.node import Node
from rclpy.task import Future

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners_msgs import action as actions

ALIASES = {"solve_drive": "solve_navigation"}  # actions that have the type of another
RESULT_SECONDS = 60  # how long a result can be fetched; rclpy's 15 minutes let memory grow


class OpenGoal:
    """This is an accepted goal, whose message is `request`. Fill in `result`, then `end` it."""

    def __init__(self, node: Node, action: Any, handle: Any) -> None:
        self.action, self.request, self.result = action, handle.request, action.Result()
        self.on_cancel: Callable[[], None] = lambda: None
        self.ended = Future(executor=node.executor)
        self._handle, self._logger = handle, node.get_logger()

    @property
    def canceling(self) -> bool:
        """This says whether the client has asked to cancel it."""
        return bool(self._handle.is_cancel_requested)

    def feedback(self, message: Any) -> None:
        """Publish feedback, unless the goal has ended."""
        if not self.ended.done():
            self._handle.publish_feedback(message)

    def end(self, code: ErrorCode, message: str = "", *, caveat: bool = False) -> None:
        """Have the result sent with this code. Only the first call counts.

        The message of a success is only logged, unless it is a `caveat`.
        """
        if self.ended.done():
            return
        self.result.error_code = int(code)
        self.result.error_msg = message if code or caveat else ""
        if code:
            self._logger.warning(f"{code.name}: {message}")
        elif message:
            self._logger.info(message)
        self.ended.set_result(self.result)


def action_type(name: str) -> Any:
    """Return an action's class: `SolveDock` for `solve_dock`."""
    name = ALIASES.get(name, name)
    return getattr(actions, name.title().replace("_", ""))


def result_of(answer: Any) -> Any:
    """Return the result in a server's answer, with an error code unless its goal succeeded."""
    result, status = answer.result, answer.status
    if status != GoalStatus.STATUS_SUCCEEDED and not result.error_code:
        canceled = status == GoalStatus.STATUS_CANCELED
        result.error_code = int(ErrorCode.CANCELED if canceled else ErrorCode.UNKNOWN)
        result.error_msg = result.error_msg or (
            "canceled" if canceled else f"the goal ended with the status {status}, and no cause"
        )
    return result


def serve(node: Node, name: str, begin: Callable[[OpenGoal], None]) -> ActionServer:
    """Accept every goal and pass it to `begin`. A rejection could not name its cause."""
    action = action_type(name)
    goals: dict[bytes, OpenGoal] = {}

    async def execute(handle: Any) -> Any:
        key = bytes(handle.goal_id.uuid)
        goal = goals[key] = OpenGoal(node, action, handle)
        try:
            if handle.is_cancel_requested:
                raise PlannerError("canceled", ErrorCode.CANCELED)
            begin(goal)
        except PlannerError as error:
            goal.end(error.code, str(error))
        except Exception as error:  # whatever it was, the client has to know
            goal.end(ErrorCode.UNKNOWN, f"{name} could not begin: {error!r}")
        await goal.ended
        # In rclpy 7.1.8 and 7.1.9 a change of state sets an empty result, which is sent as soon as
        # the executor runs again. So nothing may wait between the change and the return.
        if not goal.result.error_code:
            handle.succeed()
        elif goal.result.error_code == ErrorCode.CANCELED and goal.canceling:
            handle.canceled()
        else:
            handle.abort()
        return goals.pop(key).result

    def cancel(handle: Any) -> CancelResponse:
        if goal := goals.get(bytes(handle.goal_id.uuid)):
            # The goal counts as canceling only once this callback has returned.
            node.executor.create_task(lambda: goal.on_cancel())
        return CancelResponse.ACCEPT

    return ActionServer(
        node, action, name, execute, cancel_callback=cancel, result_timeout=RESULT_SECONDS
    )
