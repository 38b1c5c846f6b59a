"""The least that a task can be: it needs no policy."""

import math
from dataclasses import dataclass

from pomdp_planners.errors import ErrorCode
from pomdp_planners.options import Options, option
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.signals import Command
from pomdp_planners.tasks.base import Task, TaskController


@dataclass(frozen=True, kw_only=True)
class ReverseOptions(Options):
    speed: float = option(0.3, "How fast it backs up, m/s")


@dataclass(frozen=True)
class Distance:
    metres: float


class Reversing(TaskController):
    def __init__(self, context, start, metres, speed):
        super().__init__(context)
        self.start, self.metres, self.speed, self.driven = start, metres, speed, 0.0

    def _control(self, now, belief):
        self.driven = math.dist(belief.pose[:2], self.start[:2])
        if self.driven >= self.metres:
            self.outcome = Outcome(ErrorCode.NONE, "")
        return Command() if self.outcome else Command(-self.speed)


class ReverseTask(Task):
    Goal = Feedback = Result = Distance

    def problem(self, belief):
        return None

    def start(self, solved):
        speed = self.context.parameters.options("reverse", ReverseOptions).speed
        return Reversing(self.context, self.guard.belief.pose, self.goal.metres, speed)

    def feedback(self):
        return Distance(self.controller.driven if self.controller else 0.0)

    result = feedback
