"""One goal of `dock`: navigate to near it, then have each plan for the last metres solved."""

from __future__ import annotations

from pomdp_planners.formats.policies import load_policy
from pomdp_planners.policies.feedback.policy import FeedbackPolicy
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.display.markers import tube_markers
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.tasks.base import Shown, Task
from pomdp_planners.ros.tasks.drive import Drive, drive_to
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.tasks.dock.controller import DockingController, Poll, deviation_of
from pomdp_planners.tasks.dock.model import PERIOD
from pomdp_planners.tasks.dock.solving import check_dock, dock_policy
from pomdp_planners_msgs.action import Dock, SolveDock


class DockTask(Task):
    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        super().__init__(goal, around)
        self._policy = dock_policy(goal.request.policy)
        self._drive: Drive | None = None
        self._docker: DockingController | None = None

    @property
    def shown(self) -> Shown | None:
        return self._drive.shown if self._drive else None

    def advance(self, now: float) -> Command:
        around, command, result = self.around, Command(), self.goal.result
        if docker := self._docker:
            docker.senses = around.senses
            command = docker.step(now, around.belief)
            self.outcome = docker.outcome
            result.docking_seconds = now - (docker.began or now)
            result.deviation = deviation_of(around.belief) if around.belief else 0.0
        elif (drive := self._drive) is None:
            self._drive = drive_to(self, self.goal.request.pose, check_dock, now)
        elif (solved := drive.poll(now)) and drive.navigator and around.space:
            result.solve_seconds += solved.solve_seconds
            rest = drive.target, self._policy, self._ask_for_plan, around.options
            self._docker = DockingController(drive.navigator, around.space, *rest)
        return command

    def _ask_for_plan(self, belief: PoseBelief, name: str, now: float) -> Poll:
        around, place = self.around, self.goal.request.pose.pose.position
        start = convert.belief_message(belief, around.frame).components[0]
        goal = SolveDock.Goal(start=start, goal=place, policy=name)
        request = self.ask("dock", goal, now)

        def poll(later: float) -> FeedbackPolicy | None:
            if not (solved := request.poll(later)):
                return None
            self.goal.result.solve_seconds += solved.solve_seconds
            plan = load_policy(solved.policy_file)
            assert isinstance(plan, FeedbackPolicy)
            if around.markers["dock"].get_subscription_count():
                around.markers["dock"].publish(tube_markers(plan, around.frame))
            return plan

        return poll

    def feedback(self, now: float) -> Dock.Feedback:
        message, docker = Dock.Feedback(), self._docker
        if docker and docker.elapsed is not None:
            left = len(docker.plans[-1]) * PERIOD - docker.elapsed
            message.phase, message.seconds_remaining = message.DOCKING, max(left, 0.0)
        elif docker and docker.began is not None:
            message.phase = message.SOLVING
        elif docker and docker.navigator.leg:
            message.seconds_remaining = docker.navigator.seconds_remaining
        return message


TASK = DockTask
