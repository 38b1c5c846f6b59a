"""This module lets a command through only as far as the belief and the base's limits allow."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.command_log import CommandLog
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.signals import Command, PoseBelief, Senses
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

OLDEST = 1.0  # s: the greatest age of a reading by its stamp, however lately it came


class Guard(ABC):
    """A `Guard` watches one task: feed it readings, `check` before each step, `limit` its commands.

    `belief` is the newest that came without a fault, so it grows old while there is one.
    """

    senses: Senses | None = None  # the newest reading, on a robot with minimal sensors

    def __init__(
        self, clearance: LiveClearance, robot: RobotSpec, options: NavigatorOptions, now: float
    ) -> None:
        self._clearance, self._robot, self._options = clearance, robot, options
        self.belief: PoseBelief | None = None
        self._newest: PoseBelief | None = None
        self._sent = CommandLog(math.ceil(2 * OLDEST * options.control_rate))
        self._speed, self._stepped, self._fine, self._heard = 0.0, now, now, -math.inf
        self._faulty = True

    def add_belief(self, belief: PoseBelief | None) -> None:
        """Take the tracker's newest belief. None leaves the last one in place."""
        self._newest = belief or self._newest

    def check(self, now: float) -> PoseBelief | None:
        """Return `belief` unless it is too old. Raise `PlannerError` if a fault lasts too long."""
        if now < self._stepped - OLDEST:
            raise PlannerError("the clock jumped back", ErrorCode.NO_BELIEF)
        fault = self._fault(now)
        if fault is None:
            self.belief, self._fine = self._newest, now
        elif now - self._fine > self._options.patience - self._options.belief_timeout:
            raise fault
        self._faulty = fault is not None
        return self.belief if self._is_fresh(self.belief, now) else None

    def limit(self, now: float, command: Command) -> Command:
        """Slow a command down along its own arc. Braking is never limited."""
        robot, (speed, turn_rate) = self._robot, command
        period = min(max(now - self._stepped, 0.0), 1 / self._options.control_rate)
        share = 0.0 if self._faulty or not math.isfinite(speed + turn_rate) else 1.0
        if share and turn_rate:
            share = min(1.0, robot.max_turn_rate / abs(turn_rate))
        if share and speed:
            before = abs(self._speed) if self._speed * speed > 0 else 0.0
            most = min(robot.max_speed, before + robot.max_acceleration * period)
            share = min(share, min(most, self._safe_speed(now, command)) / abs(speed))
        command = Command(share * speed, share * turn_rate) if share else Command()
        self._speed, self._stepped = command.speed, now
        self._sent.add(now, command)
        return command

    def _is_fresh(self, belief: PoseBelief | None, now: float) -> bool:
        """A belief from the future is no better than an old one: two clocks may disagree."""
        return belief is not None and abs(now - belief.stamp) <= self._options.belief_timeout

    def _fault(self, now: float) -> PlannerError | None:
        if not self._is_fresh(self._newest, now):
            message = "no belief: the tracker is silent, or lacks odometry or an initial pose"
            return PlannerError(message, ErrorCode.NO_BELIEF)
        return None

    @abstractmethod
    def _safe_speed(self, now: float, command: Command) -> float: ...
