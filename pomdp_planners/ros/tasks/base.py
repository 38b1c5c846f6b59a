"""What every task does alike: its clock, its feedback, its requests to the solver and its end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.tasks.solver_request import SolverRequest
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.world.floor_plan import Point

FEEDBACK_SECONDS = 0.25


class Shown(NamedTuple):
    """What there is to display of a task's driving."""

    navigator: Navigator
    target: Point
    policy: NavigationPolicy | None = None


class Task(ABC):
    """One goal. Making it, or any step, raises `PlannerError` if it cannot go on.

    `began` is when its present phase did. It is over once it has an `outcome`.
    """

    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        self.goal, self.around = goal, around
        self.outcome: Outcome | None = None
        self.request: SolverRequest | None = None
        self.began = self._reported = 0.0

    def step(self, now: float) -> Command:
        self.began = self.began or now  # simulated time is 0 until /clock has come
        command = self.advance(now)
        if now - self._reported >= FEEDBACK_SECONDS:
            self._reported = now
            self.goal.feedback(self.feedback(now))
        return command

    def ask(self, task: str, goal: Any, now: float) -> SolverRequest:
        """Have a task solved. The request before, if it is still open, is canceled."""
        if self.request:
            self.request.cancel()
        self.request = SolverRequest(self.around.solvers[task], goal, now)
        return self.request

    def end(self, code: ErrorCode, message: str) -> None:
        """Answer the goal. A task that holds more lets go of it first."""
        if self.request:
            self.request.cancel()
        self.goal.end(code, message)

    @property
    @abstractmethod
    def shown(self) -> Shown | None: ...

    @abstractmethod
    def advance(self, now: float) -> Command: ...

    @abstractmethod
    def feedback(self, now: float) -> Any: ...


def check_time_limit(seconds: float) -> None:
    if not seconds >= 0:
        raise InputError(f"time_limit must be 0 or more, not {seconds}")
