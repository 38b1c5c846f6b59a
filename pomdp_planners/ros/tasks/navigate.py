"""One goal of `navigate`: check it, have it solved, then drive."""

from __future__ import annotations

from geometry_msgs.msg import PoseStamped

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.tasks.base import Shown, Task
from pomdp_planners.ros.tasks.drive import Drive, drive_to
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners_msgs.action import Navigate


def _point_for(space: DrivableSpace, goal: Point, start: Point | None) -> Floats:
    return space.goal_point(*goal, start)


class NavigateTask(Task):
    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        super().__init__(goal, around)
        self._drive: Drive | None = None

    @property
    def shown(self) -> Shown | None:
        return self._drive.shown if self._drive else None

    def advance(self, now: float) -> Command:
        command, result = Command(), self.goal.result
        if self._drive is None:
            self._drive = drive_to(self, self.goal.request.pose, _point_for, now)
        elif navigator := self._drive.navigator:
            navigator.senses = self.around.senses
            command = navigator.step(now, self.around.belief)
            self.outcome, result.recoveries = navigator.outcome, navigator.recoveries
            result.navigation_seconds = now - self.began
        elif solved := self._drive.poll(now):
            result.solve_seconds, self.began = solved.solve_seconds, now
        return command

    def feedback(self, now: float) -> Navigate.Feedback:
        message, belief, drive = Navigate.Feedback(), self.around.belief, self._drive
        if drive:
            drive.request.copy_progress(message)
        if drive and drive.policy and drive.navigator and drive.navigator.leg and belief:
            room = drive.policy.solved.plan.room_at(*belief.pose[:2])
            message.room = room.name if room else ""
            message.phase, message.recoveries = message.DRIVING, drive.navigator.recoveries
            message.seconds_remaining = drive.navigator.seconds_remaining
            message.current_pose = PoseStamped(
                header=convert.header(now, self.around.frame),
                pose=convert.pose_message(belief.pose),
            )
        return message


TASK = NavigateTask
