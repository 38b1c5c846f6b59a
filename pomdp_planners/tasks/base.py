"""This module defines the course that every task takes, from its goal to the base's velocity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from pomdp_planners.errors import InputError, PlannerError
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import MotionController, Outcome
from pomdp_planners.robot.departure import Departure
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.renewal import LOST_GOAL, Renewal
from pomdp_planners.robot.safety.guard import TouchGuard
from pomdp_planners.robot.safety.laser_guard import LaserGuard
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import PolicyFuture, Problem, Solved
from pomdp_planners.solvers.base import Progress
from pomdp_planners.world.drivable import DrivableSpace

GoalType = TypeVar("GoalType")
ControllerType = TypeVar("ControllerType", bound=MotionController)


class Task(ABC, Generic[GoalType, ControllerType]):
    """A task carries out one goal: it has its `problem` solved, then runs a controller.

    Give `guard` the robot's readings and beliefs. Call `step` at the control rate and send its
    commands, until there is an `outcome`. Making a task raises `InputError` for a bad goal.
    """

    # These dataclasses have the fields of the three parts of the task's action.
    Goal: ClassVar[type]
    Result: ClassVar[type]
    Feedback: ClassVar[type]

    def __init__(self, goal: GoalType, context: Context, now: float) -> None:
        self.goal, self.context, robot = goal, context, context.maps.robot
        self._departure, self._renewal, self._held = Departure(context), Renewal(context), False
        kind = TouchGuard if robot.minimal_sensors else LaserGuard
        self.guard = context.guard = kind(context.planner.clearance, robot, context.options, now)
        self.controller: ControllerType | None = None
        self.outcome: Outcome | None = None
        self.solve_seconds = 0.0
        self.seconds = 0.0  # since the controller started
        self._began = now
        self._future: PolicyFuture | None = None

    def step(self, now: float) -> Command:
        """Return the velocity to send. Any fault ends the task, and the velocity is then zero."""
        command = Command()
        try:
            belief = self.guard.check(now)
            if not self.outcome:
                command = self._advance(now, belief)
        except PlannerError as error:
            self.outcome = self.outcome or Outcome(error.code, str(error))
        return self.guard.limit(now, command)

    @property
    def navigator(self) -> Navigator | None:
        """This is the controller's navigator while it has one, for showing its path."""
        return getattr(self.controller, "navigator", None)

    @property
    def waiting_for(self) -> str:
        """This says what holds the robot up, or is empty."""
        if self._held:
            return "a way on the changed map"
        return self.guard.waiting_for or (self.navigator.waiting_for if self.navigator else "")

    @property
    def progress(self) -> Progress:
        """This is how far the solver has come with the problem."""
        return self._future.progress if self._future else Progress(0)

    @abstractmethod
    def problem(self, belief: PoseBelief) -> Problem | None:
        """Return what must be solved for a robot that starts from this belief, if anything."""

    @abstractmethod
    def start(self, solved: Solved) -> ControllerType | None:
        """Return the controller that runs the policy, or None to be asked again next step."""

    @abstractmethod
    def feedback(self) -> Any:
        """Return the task's `Feedback` for this moment."""

    @abstractmethod
    def result(self) -> Any:
        """Return the task's `Result`, however and whenever it has ended."""

    def overdue(self) -> Outcome | None:
        """Return the ending of a task whose time limit has run out, or else None."""
        return None

    @property
    def _may_renew(self) -> bool:
        """This is false while asking for a new navigation policy would cancel another problem."""
        return True

    def _lose_goal(self, error: PlannerError) -> None:
        """Deal with a changed map that rules out the navigator's goal."""
        raise error

    def _advance(self, now: float, belief: PoseBelief | None) -> Command:
        if (leaving := self._departure.step(now, belief, self.guard.senses)) is not None:
            if self.controller:
                self._control(self.controller, now, None)
            return leaving
        if (controller := self.controller or self._prepare(now, belief)) is None:
            return Command()
        self._held = False
        if belief and self._renewal.needed and (navigator := self.navigator):
            try:
                self._renewal.renew(navigator, belief, self._may_renew)
                self._held = self._renewal.must_stand(navigator, belief)
            except PlannerError as error:
                if error.code not in LOST_GOAL:
                    raise
                self._lose_goal(error)
        return self._control(controller, now, None if self._held else belief)

    def _prepare(self, now: float, belief: PoseBelief | None) -> ControllerType | None:
        if self._future is None:
            if belief is None:
                return None  # the guard ends the task if this lasts
            problem = self.problem(belief)
            self._future = (
                self.context.submit(problem) if problem else PolicyFuture.of(Solved(None))
            )
        if self._future.done():
            solved = self._future.result()
            self.controller = self.start(solved)
            self.solve_seconds, self._began = solved.seconds, now
        return self.controller

    def _control(
        self, controller: ControllerType, now: float, belief: PoseBelief | None
    ) -> Command:
        controller.senses = self.guard.senses
        command = controller.step(now, belief)
        self.seconds = now - self._began
        self.outcome = controller.outcome or self.overdue()
        return command


class TaskController(MotionController):
    """A task's controller decides where to go, and leaves the driving to its `navigator`."""

    navigator: Navigator | None = None

    def __init__(self, context: Context) -> None:
        self._context, self._robot = context, context.maps.robot

    @property
    def _space(self) -> DrivableSpace:
        return self._context.maps.space

    def _navigate(self, now: float, belief: PoseBelief) -> Command:
        """Step the navigator, and end as it does."""
        assert self.navigator is not None
        command = self.navigator.step(now, belief)
        self.outcome = self.navigator.outcome
        return command

    def _halt(self, now: float) -> Command:
        return self.navigator.step(now, None) if self.navigator else Command()

    def _wait(self, now: float, heard: float, fault: PlannerError, least: float = 0.0) -> Command:
        """Stand still for a silent input. Raise after the patience, or `least` s if longer."""
        if now - max(heard, self._began) > max(self._context.options.patience, least):
            raise fault
        return self._halt(now)


def check_time_limit(seconds: float) -> None:
    """Refuse a goal's time limit that is negative or no number. 0 stands for none."""
    if not seconds >= 0:
        raise InputError(f"time_limit must be 0 or more, not {seconds}")
