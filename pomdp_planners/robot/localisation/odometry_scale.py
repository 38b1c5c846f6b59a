"""This module learns the steady error of the odometry's distances, as from worn or soft tyres."""

from __future__ import annotations

import cmath
import math

STRETCH = 1.0  # m between two fixes, at least, for which the distances are compared
MEMORY = 200.0  # m
LEAST_SLIP = 0.02  # m after 1 m
GATE, ASKEW = 3.0, 0.1  # deviations and rad, beyond which the wheels slipped or the belief jumped


class OdometryScale:
    """This gives the `factor` on the odometry's distances, from those between fixes by the scans.

    `noise` is the error after 1 m that is assumed at first, and `error` the deviation of the scale.
    """

    def __init__(self, noise: float, error: float) -> None:
        self.factor, self._error = 1.0, error
        self._slip, self._stretches = max(noise, LEAST_SLIP) ** 2, 1
        self._metres = self._excess = 0.0  # by the odometry; and what the scans add to them
        self._mark: complex | None = None
        self._reckoned, self._driven = 0j, 0.0

    def forget_place(self) -> None:
        """Drop the present stretch, because the belief has been replaced."""
        self._mark = None

    def add(self, step: complex, fix: complex | None) -> None:
        """Take a predicted step in the map, and the position if the scan has fixed both axes."""
        self._reckoned += step / self.factor
        self._driven += abs(step)
        if fix is None or (self._mark is not None and self._driven < STRETCH):
            return
        if self._mark is not None and abs(self._reckoned) > 0.8 * self._driven:
            self._compare(abs(self._reckoned), (fix - self._mark) / self._reckoned)
        self._mark, self._reckoned, self._driven = fix, 0j, 0.0

    def _compare(self, metres: float, ratio: complex) -> None:
        slip, miss = max(self._slip, LEAST_SLIP**2), abs(ratio) - self.factor
        if abs(miss) > GATE * math.sqrt(slip / metres + self._error**2):
            return
        if abs(cmath.phase(ratio)) > ASKEW or not self._error:
            return
        self._stretches = min(self._stretches + 1, round(MEMORY / STRETCH))
        self._slip += (metres * miss**2 - self._slip) / self._stretches
        kept = math.exp(-metres / MEMORY)
        self._metres = kept * self._metres + metres
        self._excess = kept * self._excess + metres * (abs(ratio) - 1)
        self.factor = 1 + self._excess / (self._metres + slip / self._error**2)
