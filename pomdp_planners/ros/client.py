"""This is the Python client of the actions. `Client`, `Goal` and the two errors are public."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from unique_identifier_msgs.msg import UUID

from pomdp_planners.errors import ErrorCode, InputError, PlannerError, suggest
from pomdp_planners.ros.conversions import pose_at
from pomdp_planners.ros.goals import action_type, result_of
from pomdp_planners.tasks import problem_classes, task_kinds

__all__ = ["ActionError", "Client", "DeadlineError", "Goal"]

TIMEOUT = 600.0  # s, for a goal that is given none
CANCEL_SECONDS = 5.0
RETRY_SECONDS = 0.5
ALMOST_ZERO = 1e-6  # rad; a yaw of exactly 0 stands for any heading

Listener = Callable[[Any], None]


class ActionError(PlannerError):
    """A goal ended without success. `result` is its whole result."""

    def __init__(self, result: Any) -> None:
        super().__init__(result.error_msg, ErrorCode(result.error_code))
        self.result = result


class DeadlineError(PlannerError, TimeoutError):
    """A server did not appear, went away, or did not finish in time."""


class Goal:
    """This is a goal that has been sent. Its feedback is passed on whenever its client waits."""

    def __init__(
        self, client: Client, action: str, request: Any, feedback: Listener | None
    ) -> None:
        self._client, self._action, self._ended = client, action, None
        self._sent = client._actions[action].send_goal_async(
            request, (lambda message: feedback(message.feedback)) if feedback else None
        )

    @property
    def result(self) -> Any:
        """This is None until it has ended. Unless it succeeded, its `error_code` is not 0."""
        return self._answer and result_of(self._answer)

    @property
    def status(self) -> int | None:
        """This is the `action_msgs/GoalStatus` with which it has ended."""
        return self._answer and self._answer.status

    def wait(self, timeout: float = TIMEOUT) -> Any:
        """Return the result of its success. At the deadline, or at Ctrl-C, it is canceled."""
        there = self._client._actions[self._action].server_is_ready
        try:
            if not self._client.wait_for(lambda: self.result or not there(), timeout):
                message = f"{self._action} did not finish in {timeout:g} s, and was canceled"
                raise DeadlineError(message, ErrorCode.CANCELED)
        except BaseException:
            self.cancel()
            raise
        if not self._client.wait_for(lambda: self.result, 0.5):  # it may have been its last word
            raise DeadlineError(f"the server of {self._action} has gone")
        if self.result.error_code:
            raise ActionError(self.result)
        return self.result

    def cancel(self) -> Any:
        """Cancel it. Return the result, or None if the server is silent for five seconds."""
        if self.result is None:
            self._sent.add_done_callback(lambda sent: sent.result().cancel_goal_async())
            self._client.wait_for(lambda: self.result, CANCEL_SECONDS)
        return self.result

    @property
    def _answer(self) -> Any:
        if self._ended is None and self._sent.done():
            self._ended = self._sent.result().get_result_async()
        return self._ended.result() if self._ended else None


class Client:
    """A client is a context with its own node, for one thread. Leaving it cancels its open goals.

    Deadlines are in wall seconds, so that they also pass when simulated time stands still.
    """

    def __init__(
        self, namespace: str = "", *, connect_timeout: float = 30.0, domain: int | None = None
    ) -> None:
        """`connect_timeout` is how long a server may take to appear. `domain` is a ROS domain."""
        self._connect_timeout, self._open = connect_timeout, list[Goal]()
        context, solving = rclpy.Context(), list(problem_classes())
        with ExitStack() as held:
            rclpy.init(
                args=["--ros-args", "--disable-external-lib-logs"],
                context=context,
                domain_id=domain,
                # Ctrl-C must leave ROS working, for the cancellation.
                signal_handler_options=SignalHandlerOptions.NO,
            )
            held.callback(context.try_shutdown)
            self.node = rclpy.create_node(
                "pomdp_planners_client",
                context=context,
                namespace=namespace,
                start_parameter_services=False,
                enable_rosout=False,
            )
            held.callback(self.node.destroy_node)
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self.node)
            held.callback(self._executor.shutdown, 0)
            self._actions = {
                name: ActionClient(self.node, action_type(name), name)
                for name in (*task_kinds(), *solving, "solve_model")
            }
            for action in self._actions.values():
                held.callback(action.destroy)
            self._held = held.pop_all()

    def navigate(
        self,
        x: float,
        y: float,
        *,
        yaw: float | None = None,
        yaw_tolerance: float = 0.0,
        timeout: float = TIMEOUT,
        feedback: Listener | None = None,
    ) -> Any:
        """Drive to a position in the map, and return the action's result.

        The robot ends at the heading `yaw` where there is room. With a `yaw_tolerance` above 0, in
        radians, the goal fails unless it does.
        """
        if yaw is None and yaw_tolerance:
            raise InputError("yaw_tolerance needs a yaw")
        pose = pose_at((x, y), 0.0 if yaw is None else yaw or ALMOST_ZERO)
        goal = self.start("navigate", feedback, pose=pose, yaw_tolerance=float(yaw_tolerance))
        return goal.wait(timeout)

    def dock(
        self, x: float, y: float, *, timeout: float = TIMEOUT, feedback: Listener | None = None
    ) -> Any:
        """Arrive at a position as exactly as the sensors allow, and return the action's result."""
        return self.start("dock", feedback, pose=pose_at((x, y))).wait(timeout)

    def search(
        self,
        prior: Mapping[str, float] | None = None,
        *,
        timeout: float = TIMEOUT,
        feedback: Listener | None = None,
    ) -> Any:
        """Find a person, and return the action's result. `prior` gives rooms their chances."""
        words = [f"{room}={chance}" for room, chance in (prior or {}).items()]
        return self.start("search", feedback, prior=words).wait(timeout)

    def intercept(self, *, timeout: float = TIMEOUT, feedback: Listener | None = None) -> Any:
        """Catch up with a moving person, and return the action's result."""
        return self.start("intercept", feedback).wait(timeout)

    def start(self, action: str, /, feedback: Listener | None = None, **fields: Any) -> Goal:
        """Send a goal of any action, with these of its fields. Return once it is taken."""
        if action not in self._actions:
            raise InputError(f"unknown action '{action}'; {suggest(action, self._actions)}")
        request = _request(action, fields)
        if not self._connect(self._actions[action]):
            name = self.node.resolve_topic_name(action)
            raise DeadlineError(f"no server of {name} appeared in {self._connect_timeout:g} s")
        self._open.append(goal := Goal(self, action, request, feedback))
        if not self.wait_for(goal._sent.done, self._connect_timeout):
            goal.cancel()
            raise DeadlineError(f"the server of {action} did not take the goal")
        return goal

    def wait_for(self, done: Callable[[], object], timeout: float) -> bool:
        """Serve `node` until `done()`. Return false if the time was up first."""
        if not timeout >= 0:
            raise InputError(f"timeout must be 0 or more, not {timeout}")
        deadline = time.monotonic() + timeout
        while not done():
            if time.monotonic() > deadline:
                return False
            with interrupts_deferred():
                self._executor.spin_once(timeout_sec=0.05)
                self._open = [goal for goal in self._open if goal.result is None]
        return True

    def close(self) -> None:
        """Cancel the open goals, and end the node."""
        with self._held:
            while self._open:
                self._open.pop().cancel()

    def _connect(self, action: ActionClient) -> bool:
        """A server drops its answers to a client that it has only half discovered, and the goal
        would run with nobody to cancel it. So it is first asked about no goal, until it answers."""
        deadline = time.monotonic() + self._connect_timeout
        while self.wait_for(action.server_is_ready, max(deadline - time.monotonic(), 0)):
            asked = ClientGoalHandle(action, UUID(), None).get_result_async()
            if self.wait_for(asked.done, RETRY_SECONDS):
                return True
            if time.monotonic() > deadline:
                break
        return False

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _request(action: str, fields: Mapping[str, Any]) -> Any:
    """Return a checked goal: one of the wrong types would abort the interpreter when sent."""
    kind = action_type(action).Goal
    types = kind.get_fields_and_field_types()
    for name in fields:
        if name not in types:
            raise InputError(f"a goal of {action} has no field '{name}'; {suggest(name, types)}")
    values = {
        name: float(value) if types[name] == "double" and isinstance(value, int) else value
        for name, value in fields.items()
    }
    try:
        return kind(check_fields=True, **values)
    except AssertionError as error:
        raise InputError(f"a goal of {action}: {error}") from error


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Python's handlers of SIGINT and SIGTERM until the end, or until a second signal."""
    handlers: dict[int, Any] = {}
    waiting: list[int] = []

    def defer(number: int, frame: FrameType | None) -> None:
        if waiting:
            handlers[waiting.pop()](number, frame)
        else:
            waiting.append(number)

    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, defer)
        yield
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
        if waiting:
            handlers[waiting[0]](waiting[0], None)
