"""This module notices wheels that spin, by scans that keep taking back what odometry adds."""

from __future__ import annotations

RATE = 0.3  # of the running means, a scan
SPINNING = 0.25  # the share of the steps that is taken back
DISTRUST = 4.0


class WheelSlip:
    """This gives the `factor` on odometry's noise, so that spinning wheels drag no belief along."""

    def __init__(self) -> None:
        self.factor = 1.0
        self._steps = self._taken_back = 0.0

    def add(self, before: complex, predicted: complex, corrected: complex) -> None:
        """Take the position at the last scan, and at this one by odometry and by the scan."""
        if step := abs(predicted - before):
            against = ((predicted - corrected) / (predicted - before)).real * step
            self._steps += RATE * (step - self._steps)
            self._taken_back += RATE * (against - self._taken_back)
        spinning = self._taken_back > SPINNING * self._steps
        self.factor = DISTRUST if spinning else 1.0
