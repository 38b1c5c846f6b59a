"""This module guards a robot that has no laser."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.safety.guard import Guard
from pomdp_planners.robot.signals import Command, Senses

LIGHT = 0.2  # m/s at which a contact counts as light
SIGMAS = 1.5  # standard deviations by which a wall may be nearer than it is believed to be


class TouchGuard(Guard):
    """This guard keeps the base slow wherever it might touch something."""

    def add_senses(self, now: float, senses: Senses) -> None:
        """Take a reading that came at `now`. A repeat of the last one does not count."""
        if self.senses is None or senses.stamp != self.senses.stamp:
            self.senses, self._heard = senses, now

    def _fault(self, now: float) -> PlannerError | None:
        if now - self._heard > self._options.scan_timeout:
            return PlannerError("the minimal sensors are silent", ErrorCode.NO_SCANS)
        return super()._fault(now)

    def _safe_speed(self, now: float, command: Command) -> float:
        belief, senses = self._newest, self.senses
        if belief is None or senses is None or senses.proximity[0 if command.speed > 0 else 2]:
            return LIGHT
        deviation = math.sqrt(np.linalg.eigvalsh(belief.covariance[:2, :2])[-1].clip(0))
        gap = self._clearance.at(*belief.pose[:2]) - SIGMAS * deviation
        return max(LIGHT, float(self._robot.speed_at(gap)))
