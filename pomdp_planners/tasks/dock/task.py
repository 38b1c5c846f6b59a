"""This module defines a docking's goal, feedback and result, and the task that carries it out."""

from __future__ import annotations

from dataclasses import dataclass

from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.solving import DriveProblem
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.robot.solving import Solved
from pomdp_planners.tasks.base import Task
from pomdp_planners.tasks.dock.controller import DockingController, deviation_of
from pomdp_planners.tasks.dock.model import PERIOD
from pomdp_planners.tasks.dock.solving import check_dock, dock_policy
from pomdp_planners.world.geometry import Pose

APPROACHING, SOLVING, DOCKING = range(3)


@dataclass(frozen=True)
class DockGoal:
    """The goal is a position in the map, and the policy for the last metres."""

    pose: Pose
    policy: str = ""

    def __post_init__(self) -> None:
        dock_policy(self.policy)


@dataclass(frozen=True)
class DockFeedback:
    """The feedback gives the phase, and the time that it should still take."""

    phase: int = APPROACHING
    seconds_remaining: float = 0.0


@dataclass(frozen=True)
class DockResult:
    """The result gives the times, and the belief's deviation at the end."""

    solve_seconds: float
    docking_seconds: float = 0.0
    deviation: float = 0.0


class DockTask(Task[DockGoal, DockingController]):
    """This task approaches by the navigation policy. Its controller has each last plan solved."""

    Goal, Feedback, Result = DockGoal, DockFeedback, DockResult

    def __init__(self, goal: DockGoal, context: Context, now: float) -> None:
        super().__init__(goal, context, now)
        self._target = goal.pose.x, goal.pose.y
        check_dock(context.maps.space, self._target)  # a bad goal need not wait for a belief
        context.mark_goal(self._target)

    def problem(self, belief: PoseBelief) -> DriveProblem:
        x, y = check_dock(self.context.maps.space, self._target, belief.pose[:2]).tolist()
        return DriveProblem((x, y))

    def start(self, solved: Solved) -> DockingController:
        navigator = self.context.follow(solved.policy, self._target)
        policy = dock_policy(self.goal.policy)
        return DockingController(self.context, navigator, self._target, policy)

    @property
    def _may_renew(self) -> bool:
        return self.controller is None or self.controller.docking_since is None

    def feedback(self) -> DockFeedback:
        if (controller := self.controller) is None:
            return DockFeedback()
        if controller.elapsed is not None:
            left = len(controller.plans[-1]) * PERIOD - controller.elapsed
            return DockFeedback(DOCKING, max(left, 0.0))
        if controller.docking_since is not None:
            return DockFeedback(SOLVING)
        navigator = controller.navigator
        return DockFeedback(APPROACHING, navigator.seconds_remaining if navigator.leg else 0.0)

    def result(self) -> DockResult:
        controller, belief = self.controller, self.guard.belief
        if controller is None or belief is None:
            return DockResult(self.solve_seconds)
        solving = self.solve_seconds + sum(controller.solve_seconds)
        return DockResult(solving, controller.docking_seconds, deviation_of(belief))
