"""This module has the executor's problems solved by `solver_server`, and never blocks."""

from __future__ import annotations

from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from typing import Any

from rclpy.action import ActionClient
from rclpy.node import Node

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.solving import PolicyFuture, Problem, Solved
from pomdp_planners.ros.goals import action_type, result_of
from pomdp_planners.ros.records import read_progress, write_fields
from pomdp_planners.tasks import solving_kinds

SILENCE = 10.0  # seconds without a word from the server after which it counts as dead


class SolverClient:
    """This has one problem at a time solved. `step` completes its future, or raises its fault."""

    def __init__(self, node: Node, background: Executor, patience: float) -> None:
        """Policies are read on `background`. An absent server is waited for `patience` seconds."""
        self._background, self._patience = background, patience
        self._actions: dict[type[Problem], tuple[ActionClient, Any]] = {}
        for kind in solving_kinds():
            action = action_type(kind.solve_action)
            self._actions[kind.problem_class] = (
                ActionClient(node, action, kind.solve_action),
                action,
            )
        self._request: _Request | None = None

    @property
    def ready(self) -> bool:
        """This says whether the server offers every action."""
        return all(client.server_is_ready() for client, _ in self._actions.values())

    def submit(self, problem: Problem) -> PolicyFuture:
        """Return the future of a problem's policy, and cancel the problem before."""
        self.cancel()
        client, action = self._actions[type(problem)]
        self._request = _Request(client, write_fields(action.Goal(), vars(problem)), problem)
        return self._request.future

    def step(self, now: float, maps: MapSolver) -> None:
        """Move the open problem on. Its policy must fit `maps`."""
        if (request := self._request) is None:
            return
        if request.loading is None and (result := request.poll(now, self._patience)):
            request.loading = self._background.submit(_load, request.problem, result, maps)
        if request.loading and request.loading.done():
            self._request = None
            request.future.set_result(request.loading.result())

    def cancel(self) -> None:
        """Cancel the open problem, if there is one."""
        if self._request:
            self._request.cancel()
        self._request = None


class _Request:
    """This is one goal of the server, from before it is sent until its result has come."""

    def __init__(self, client: ActionClient, goal: Any, problem: Problem) -> None:
        self.problem, self.future = problem, PolicyFuture()
        self.loading: Future[Solved] | None = None
        self._client, self._goal = client, goal
        self._accepted: Any = None
        self._ended: Any = None
        self._heard_at: float | None = None  # None until the next step dates the newest word

    def poll(self, now: float, patience: float) -> Any:
        if self._heard_at is None:
            self._heard_at = now
        if self._accepted is None:
            self._send(now - self._heard_at > patience)
            return None
        if self._ended is None and self._accepted.done():
            if not self._accepted.result().accepted:
                raise PlannerError("solver_server rejected the goal", ErrorCode.SOLVER_FAILED)
            self._ended = self._accepted.result().get_result_async()
        if self._ended is not None and self._ended.done():
            result = result_of(self._ended.result())
            if result.error_code == ErrorCode.CANCELED:  # not by us, or we would not be asking
                raise PlannerError(f"solver_server: {result.error_msg}", ErrorCode.SOLVER_FAILED)
            if result.error_code:
                raise PlannerError(result.error_msg, ErrorCode(result.error_code))
            return result
        if not self._client.server_is_ready() or now - self._heard_at > SILENCE:
            raise PlannerError("solver_server has stopped answering", ErrorCode.SOLVER_FAILED)
        return None

    def cancel(self) -> None:
        def send(accepted: Any) -> None:
            if accepted.result().accepted:
                accepted.result().cancel_goal_async()

        if self._accepted is not None and self.loading is None:
            self._accepted.add_done_callback(send)

    def _send(self, overdue: bool) -> None:
        if self._client.server_is_ready():
            self._accepted = self._client.send_goal_async(self._goal, self._on_feedback)
            self._heard_at = None
        elif overdue:
            raise PlannerError("solver_server is not running", ErrorCode.SOLVER_FAILED)

    def _on_feedback(self, message: Any) -> None:
        self.future.progress, self._heard_at = read_progress(message.feedback), None


def _load(problem: Problem, result: Any, maps: MapSolver) -> Solved:
    return replace(problem.load(Path(result.policy_file), maps), seconds=result.solve_seconds)
