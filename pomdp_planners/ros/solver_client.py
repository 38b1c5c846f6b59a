"""This module has the executor's problems solved by `solver_server`, and never blocks."""

from __future__ import annotations

import math
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rclpy.action import ActionClient
from rclpy.node import Node

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.solving import PolicyFuture, Problem, Solved
from pomdp_planners.ros.goals import action_type, result_of
from pomdp_planners.ros.records import read_progress, write_fields
from pomdp_planners.tasks import problem_classes

SILENCE = 10.0  # seconds without a word from the server after which it counts as dead
# A policy that does not fit is asked for again, since a new map may reach the two nodes apart.
ATTEMPTS, RETRY_SECONDS = 3, 0.5


class SolverClient:
    """This has one problem at a time solved. `step` completes its future, or gives it its fault."""

    def __init__(self, node: Node, background: Executor, patience: float) -> None:
        """Policies are read on `background`. An absent server is waited for `patience` seconds."""
        self._background, self._patience = background, patience
        self._actions: dict[type[Problem], tuple[ActionClient, Any]] = {}
        for name, kind in problem_classes().items():
            action = action_type(name)
            self._actions[kind] = ActionClient(node, action, name), action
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
        """Move the open problem on. Its policy must fit `maps` as they are when it is sent."""
        if (request := self._request) is None or now < request.resting_until:
            return
        request.maps = request.maps or maps
        try:
            if request.loading is None and (result := request.poll(now, self._patience)):
                arguments = request.problem, result, request.maps
                request.loading = self._background.submit(_load, *arguments)
            if request.loading and request.loading.done():
                request.future.set_result(request.loading.result())
                self._request = None
        except PlannerError as error:
            if request.loading and isinstance(error, InputError) and request.attempts < ATTEMPTS:
                request.begin_again(now + RETRY_SECONDS)
            else:
                request.future.set_exception(error)
                self.cancel()

    def cancel(self) -> None:
        """Cancel the open problem, if there is one."""
        if self._request:
            self._request.cancel()
        self._request = None


class _Request:
    """This is one goal of the server, from before it is sent until its result has come."""

    def __init__(self, client: ActionClient, goal: Any, problem: Problem) -> None:
        self.problem, self.future = problem, PolicyFuture()
        self._client, self._goal, self.attempts = client, goal, 0
        self.begin_again(-math.inf)

    def begin_again(self, time: float) -> None:
        self.resting_until, self.attempts = time, self.attempts + 1
        self.maps: MapSolver | None = None
        self.loading: Future[Solved] | None = None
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

        self.future.cancel()
        if self._accepted is not None and not (self._ended and self._ended.done()):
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
    solved = problem.load(path := Path(result.policy_file), maps)
    with suppress(OSError):  # nobody else knows of it, and a large floor's is 100 MB
        path.unlink()
    return replace(solved, seconds=result.solve_seconds)
