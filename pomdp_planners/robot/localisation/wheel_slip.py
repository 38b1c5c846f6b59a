"""This module judges the odometry by how much the scans have to correct it."""

from __future__ import annotations

import math

FAST, SLOW = 0.3, 0.05  # rates of the running means, a scan
SPINNING = 0.25  # the share of the steps that is taken back
DISTRUST = 4.0
LEAST_STEP = 0.01  # m: the correction of a shorter step is only the laser's noise


class WheelSlip:
    """This gives the `factor` on odometry's noise, so that spinning wheels drag no belief along.

    The filter allows for `noise` m after 1 m, to be safe. `usual` is the share of that which the
    corrections show, and so is what a belief between two scans should allow for.
    """

    def __init__(self, noise: float) -> None:
        self.factor = self.usual = 1.0
        self._noise, self._variance, self._scans = noise, 0.0, 0
        self._steps = self._taken_back = 0.0

    def add(self, before: complex, predicted: complex, corrected: complex) -> None:
        """Take the position at the last scan, and at this one by odometry and by the scan."""
        if not (step := abs(predicted - before)):
            return
        against = ((predicted - corrected) / (predicted - before)).real * step
        self._steps += FAST * (step - self._steps)
        self._taken_back += FAST * (against - self._taken_back)
        self.factor = DISTRUST if self._taken_back > SPINNING * self._steps else 1.0
        if step > LEAST_STEP and self._noise:
            self._scans += 1
            variance = min(abs(corrected - predicted) ** 2 / (2 * step * self._noise**2), 1.0)
            self._variance += max(SLOW, 1 / self._scans) * (variance - self._variance)
            self.usual = math.sqrt(self._variance)
