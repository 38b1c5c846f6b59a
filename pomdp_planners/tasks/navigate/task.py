"""This module defines a drive's goal, feedback and result, and the task that carries it out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pomdp_planners.errors import InputError
from pomdp_planners.motion.arrival import Heading, check_room
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.final_heading import FinalHeading
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.solving import DriveProblem
from pomdp_planners.robot.localisation.certainty import chance_within, deviation
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import Solved
from pomdp_planners.tasks.base import Task
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

SOLVING, DRIVING = range(2)


@dataclass(frozen=True)
class NavigateGoal:
    """The goal is a pose in the map. With a `yaw_tolerance` above 0, its heading must be reached.

    At 0 the heading is reached where there is room, and a yaw of exactly 0 stands for any.
    """

    pose: Pose
    yaw_tolerance: float = 0.0

    def heading(self, robot: RobotSpec) -> Heading | None:
        """Return the heading that is asked of a robot, if any. Refuse what it cannot be asked."""
        yaw, tolerance = self.pose.yaw, self.yaw_tolerance
        if not tolerance >= 0:
            raise InputError(f"yaw_tolerance must be 0 or more, not {tolerance}")
        if not math.isfinite(yaw):
            raise InputError(f"the goal's heading must be finite, not {yaw}")
        if tolerance and robot.minimal_sensors:
            raise InputError("a robot with minimal sensors cannot be held to a goal's heading")
        if tolerance:
            return Heading(yaw, min(tolerance, math.tau), required=True)
        return Heading(yaw, robot.yaw_tolerance) if yaw else None


@dataclass(frozen=True)
class NavigateFeedback:
    """The feedback counts subtasks while solving, and says where the robot is while driving."""

    phase: int = SOLVING
    subtasks_done: int = 0
    subtasks_total: int = 0
    current_pose: Pose | None = None
    room: str = ""
    seconds_remaining: float = 0.0
    recoveries: int = 0
    waiting_for: str = ""


@dataclass(frozen=True)
class NavigateResult:
    """The result says how long solving and driving took, and how sure the arrival is."""

    solve_seconds: float
    navigation_seconds: float
    recoveries: int
    deviation: float = 0.0
    arrival_chance: float = 0.0


class NavigateTask(Task[NavigateGoal, Navigator]):
    """This task drives by the navigation policy. It has no time limit while it gets nearer."""

    Goal, Feedback, Result = NavigateGoal, NavigateFeedback, NavigateResult

    def __init__(self, goal: NavigateGoal, context: Context, now: float) -> None:
        super().__init__(goal, context, now)
        self._target = goal.pose.x, goal.pose.y
        context.maps.space.goal_point(*self._target)  # a bad goal need not wait for a belief
        self._heading = goal.heading(context.maps.robot)
        check_room(context.maps.space.clearance, context.maps.robot, *self._target, self._heading)
        context.mark_goal(self._target)

    @property
    def navigator(self) -> Navigator | None:
        return self.controller

    def problem(self, belief: PoseBelief) -> DriveProblem | None:
        x, y = self.context.maps.space.goal_point(*self._target, belief.pose[:2]).tolist()
        return DriveProblem((x, y))

    def start(self, solved: Solved) -> Navigator:
        return self.drive_by(self.context.arrive(solved.policy, self._target))

    def drive_by(self, navigator: Navigator) -> Navigator:
        """Give a navigator the goal's heading, and return it."""
        navigator.heading = FinalHeading(self._heading)
        return navigator

    def step(self, now: float) -> Command:
        ended, command = self.outcome, super().step(now)
        if self.outcome and not ended and not self.outcome.code:
            result = self.result()
            message = (
                f"{self.outcome.message}, give or take {result.deviation:.2f} m: the chance of "
                f"being within the tolerance is {result.arrival_chance:.0%}"
            )
            self.outcome = replace(self.outcome, message=message)
        return command

    def feedback(self) -> NavigateFeedback:
        solving = NavigateFeedback(SOLVING, self.progress.done, self.progress.total or 0)
        navigator, belief = self.controller, self.guard.belief
        if not (navigator and navigator.leg and belief):
            return solving
        policy = navigator.route_planner.policy
        room = policy and policy.solved.plan.room_at(*belief.pose[:2])
        return replace(
            solving,
            phase=DRIVING,
            current_pose=belief.pose,
            room=room.name if room else "",
            seconds_remaining=navigator.seconds_remaining,
            recoveries=navigator.recoveries,
            waiting_for=self.waiting_for,
        )

    def result(self) -> NavigateResult:
        recoveries = self.controller.recoveries if self.controller else 0
        result = NavigateResult(self.solve_seconds, self.seconds, recoveries, math.nan)
        if (belief := self.guard.belief) is None:
            return result
        chance = chance_within(belief, self._target, self.context.maps.robot.goal_tolerance)
        return replace(result, deviation=deviation(belief), arrival_chance=chance)
