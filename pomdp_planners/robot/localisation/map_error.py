"""This module estimates how far the map is from the world, which no number of scans averages out.

A match moves the pose with whatever error the walls in view have in common, so that part leaves no
residual. What is left is how they differ, and it shows in neighbouring returns that err alike.
"""

from __future__ import annotations

import math

MEMORY, CONVINCING = 200, 20  # scans
NOISE, IMPERFECT = 0.003, 0.006  # m of shared residual: from a perfect map, and from any real one
RATIO = 1.5  # of the pose's error to the shared residual
LEVER = 4.0  # m: the yaw errs by the position's error over this


class MapError:
    """A `MapError` is the deviation of the pose that the map's faults cause.

    It is at least `assumed`, unless every scan has fitted as one does only in a simulator.
    """

    def __init__(self, assumed: float) -> None:
        self._assumed, self._shared, self._scans = assumed, IMPERFECT**2, 1
        self._imperfect = False

    def add(self, shared: float) -> None:
        """Take the mean product of neighbouring residuals of a scan that fits, or infinity."""
        if shared == math.inf:
            return
        self._scans = min(self._scans + 1, MEMORY)
        self._shared += (shared - self._shared) / self._scans
        self._imperfect |= self._scans > CONVINCING and self._shared > IMPERFECT**2

    @property
    def variances(self) -> tuple[float, float]:
        """These are the variances that it adds to each axis of the position, and to the yaw."""
        shared = math.sqrt(max(self._shared, 0.0))
        real = min(max((shared - NOISE) / (IMPERFECT - NOISE), float(self._imperfect)), 1.0)
        deviation = real * max(self._assumed, RATIO * shared)
        return deviation**2, (deviation / LEVER) ** 2
