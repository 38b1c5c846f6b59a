"""This module notices a base that does not move as it is told to."""

from __future__ import annotations

import math
from collections import deque

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.world.geometry import Pose, wrap

WINDOWS = (1.5, 5.0)  # s; the longer one is for creeping
LATENCY = 0.2  # s that a command is given to take effect
LEAST_DISTANCE, LEAST_TURN = 0.12, 0.5  # m and rad that must have been commanded within a window
# The share of that under which the base has stalled: with a laser; and with none, where the belief
# may be held back by its own corrections, and only wheels that stand can be told.
SHARE, SHARE_BY_TOUCH = 0.3, 0.05
FIX = 0.05  # m less deviation at once: a landmark has come into view, and may set the belief back


class StallDetector:
    """This detector compares the commands with the belief, which spinning wheels do not fool."""

    def __init__(self, *, by_touch: bool) -> None:
        self._share = SHARE_BY_TOUCH if by_touch else SHARE
        self._rows: deque[tuple[float, Pose, Pose]] = deque()  # a time, by commands, by the belief
        self._commanded, self._deviation = Pose(), 0.0

    def reset(self) -> None:
        """Begin anew, because the past says nothing: the belief was missing, or the bumper hit."""
        self._rows.clear()

    def sent(self, command: Command, seconds: float) -> None:
        """Take note of a command that has held for so long."""
        distance, turn = command.speed * seconds, command.turn_rate * seconds
        self._commanded = self._commanded.advance(distance, turn)

    def check(self, now: float, belief: PoseBelief) -> None:
        """Raise `PlannerError` if the belief has all but stood still under commands to move."""
        rows, deviation = self._rows, math.sqrt(abs(belief.covariance[:2, :2].trace()))
        if rows and now - rows[-1][0] < LATENCY / 2 - 1e-6:
            return
        if deviation < self._deviation - FIX:
            rows.clear()
        self._deviation = deviation
        rows.append((now, self._commanded, belief.pose))
        while now - rows[0][0] > WINDOWS[-1] + LATENCY:
            rows.popleft()
        due = next((row[1] for row in reversed(rows) if now - row[0] >= LATENCY), rows[0][1])
        for window in WINDOWS:
            recent = [row for row in rows if now - row[0] < window + LATENCY / 2]
            if now - recent[0][0] < window - LATENCY / 2:
                return
            _, commanded, first = recent[0]
            distance, turn = math.dist(commanded[:2], due[:2]), abs(wrap(due.yaw - commanded.yaw))
            if distance > LEAST_DISTANCE:
                moved = max(math.dist(first[:2], row[2][:2]) for row in recent)
                stalled, told = moved < self._share * distance, f"drive {distance:.2f} m"
            else:
                moved = max(abs(wrap(row[2].yaw - first.yaw)) for row in recent)
                stalled, told = (
                    turn > LEAST_TURN and moved < self._share * turn,
                    f"turn {turn:.2f} rad",
                )
            if stalled:
                raise PlannerError(
                    f"the base has stalled at ({belief.pose.x:.2f}, {belief.pose.y:.2f}): it was "
                    f"told to {told} and made {moved:.2f}. Something that the laser does not see "
                    "holds it, or its motors are off",
                    ErrorCode.STALLED,
                )
