"""This module navigates with minimal sensors."""

from __future__ import annotations

import math

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.signals import Command, PoseBelief

BACKING_SPEED, BACKING_SECONDS = 0.15, 1.0
STUCK_SECONDS = 0.6  # still pressed after so long, it tries another way out
SETTLING = 0.35  # s at rest with the goal in sight
NEAR_ENOUGH = 0.03  # m from the goal, by the belief, within which there is nothing to drive
# The sign of the speed against the last command's, and a share of the tightest curvature, or None
# for the last command's own curvature.
ESCAPES = ((-1, None), (-1, 0), (1, 0), (-1, 1), (-1, -1), (1, 1), (1, -1))


class TouchNavigator(Navigator):
    """This navigator backs away from a bump, and arrives only when the goal's detector fires."""

    _moving = Command(1.0)  # the last command that had a speed
    _backing, _until, _tries = Command(), -math.inf, 0
    _in_sight_since = math.inf

    def _control(self, now: float, belief: PoseBelief) -> Command:
        if (senses := self.senses) is None or now == self._began:
            self.heading.give_up_wish()  # it stops wherever it first sees the goal's mark
            return super()._control(now, belief)
        if self._goal and senses.goal:
            self._in_sight_since = min(self._in_sight_since, now)
            if senses.stamp - self._in_sight_since >= SETTLING and self.heading.is_settled(
                belief.pose
            ):
                message = f"the goal is in sight{self.heading.remark}"
                self.outcome = Outcome(ErrorCode.NONE, message, caveat=bool(self.heading.remark))
            return self._halt(now)
        self._in_sight_since = math.inf
        if senses.bumper and now > self._until - BACKING_SECONDS + STUCK_SECONDS:
            self._back_off(now)
        if now < self._until:
            self._check_progress(now, belief.pose, belief)
            return self._backing
        self._tries, command = 0, super()._control(now, belief)
        self._moving = command if command.speed else self._moving
        return command

    def _is_there(self, miss: float) -> bool:
        return miss < NEAR_ENOUGH

    def _arrive(self, belief: PoseBelief, miss: float) -> None:
        """Do nothing, since the silence of the goal's detector will move the belief."""

    def _back_off(self, now: float) -> None:
        self._halt(now)
        self._progress.reset()
        sign, steering = ESCAPES[self._tries % len(ESCAPES)]
        speed = sign * math.copysign(min(BACKING_SPEED, self._robot.max_speed), self._moving.speed)
        curvature = self._moving.turn_rate / self._moving.speed
        if steering is not None:
            curvature = steering / self._robot.turning_radius
        self._backing, self._until = Command(speed, speed * curvature), now + BACKING_SECONDS
        self._tries += 1
