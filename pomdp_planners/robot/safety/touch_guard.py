"""The safeguard of a robot with no laser: it goes slowly wherever it might touch something."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.safety.guard import Guard
from pomdp_planners.robot.signals import Command, Senses

LIGHT = 0.2  # m/s at which a contact counts as light
DOUBT = 1.5  # standard deviations by which a wall may be nearer than it is believed to be


class TouchGuard(Guard):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.senses: Senses | None = None

    def add_senses(self, now: float, senses: Senses) -> None:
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
        spread = math.sqrt(np.linalg.eigvalsh(belief.covariance[:2, :2])[-1].clip(0))
        room = self._clearance.at(*belief.pose[:2]) - DOUBT * spread
        return max(LIGHT, float(self._robot.speed_at(room)))
