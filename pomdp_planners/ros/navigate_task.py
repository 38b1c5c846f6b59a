"""One goal of `navigate`: check it, have it solved, then drive."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient

from pomdp_planners.domains.navigation.policy import NavigationPolicy
from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.formats.navigation import load_navigation
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.robot.guides import PolicyGuide
from pomdp_planners.robot.navigator import Navigator, NavigatorOptions
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.solver_client import SolverRequest
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners_msgs.action import Navigate, SolveNavigation

FEEDBACK_SECONDS = 0.25


@dataclass
class Surroundings:
    """What the executor has and knows, for whichever task is running."""

    frame: str
    options: NavigatorOptions
    solver: ActionClient
    background: Executor
    rng: np.random.Generator
    space: DrivableSpace | None = None
    planner: LegPlanner | None = None
    belief: PoseBelief | None = None


class NavigateTask:
    """`step` gives the next command, and raises `PlannerError` if the task cannot go on."""

    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        self.goal, self._around = goal, around
        position = goal.request.pose.pose.position
        self.target = (position.x, position.y)
        self.policy: NavigationPolicy | None = None
        self.navigator: Navigator | None = None
        self._request: SolverRequest | None = None
        self._phase_began = self._reported = 0.0

    def step(self, now: float) -> Command:
        self._phase_began = self._phase_began or now  # simulated time is 0 until /clock has come
        command = Command()
        if self.navigator:
            command = self.navigator.step(now, self._around.belief)
            self.goal.result.recoveries = self.navigator.recoveries
            self.goal.result.navigation_seconds = now - self._phase_began
        elif self._request is None:
            self._ask_for_policy(now)
        elif result := self._request.poll(now):
            self.goal.result.solve_seconds = result.solve_seconds
            self._set_off(result.policy_file)
            self._phase_began = now
        if now - self._reported >= FEEDBACK_SECONDS:
            self._reported = now
            self.goal.feedback(self._feedback(now))
        return command

    def end(self, code: ErrorCode, message: str) -> None:
        if self._request:
            self._request.cancel()
        self.goal.end(code, message)

    def _ask_for_policy(self, now: float) -> None:
        around = self._around
        if (frame := self.goal.request.pose.header.frame_id) not in ("", around.frame):
            raise InputError(f"the goal is in the frame '{frame}', and must be in '{around.frame}'")
        if around.space is None:
            lack = PlannerError("no map has come on the topic map", ErrorCode.NO_MAP)
        elif around.belief is None or now - around.belief.stamp > around.options.belief_timeout:
            around.space.goal_point(*self.target)  # a bad goal need not wait
            message = (
                "no belief: the tracker is absent, or lacks an initial pose, odometry or scans"
            )
            lack = PlannerError(message, ErrorCode.NO_BELIEF)
        else:
            point = around.space.goal_point(*self.target, around.belief.pose[:2])
            if around.solver.server_is_ready():
                request = SolveNavigation.Goal(goal=convert.point_message(*point))
                self._request = SolverRequest(around.solver, request, now)
                return
            lack = PlannerError("solver_server is not running", ErrorCode.SOLVER_FAILED)
        if now - self._phase_began > around.options.patience:
            raise lack

    def _set_off(self, policy_file: str) -> None:
        around, policy = self._around, load_navigation(policy_file)
        assert around.space is not None
        assert around.planner is not None
        assert isinstance(policy, NavigationPolicy)
        policy.check_fits(around.space.grid, around.space.robot, "solver_server's policy")
        self.policy = policy
        self.navigator = Navigator(
            PolicyGuide(policy),
            around.planner,
            self.target,
            around.rng,
            around.options,
            around.background,
        )

    def _feedback(self, now: float) -> Navigate.Feedback:
        message, belief = Navigate.Feedback(), self._around.belief
        if self._request and (progress := self._request.feedback):
            message.subtasks_done, message.subtasks_total = (
                progress.subtasks_done,
                progress.subtasks_total,
            )
        if self.policy and self.navigator and self.navigator.leg and belief:
            room = self.policy.solved.plan.room_at(*belief.pose[:2])
            message.room = room.name if room else ""
            message.phase, message.recoveries = message.DRIVING, self.navigator.recoveries
            message.seconds_remaining = self.navigator.seconds_remaining
            message.current_pose = PoseStamped(
                header=convert.header(now, self._around.frame),
                pose=convert.pose_message(belief.pose),
            )
        return message
