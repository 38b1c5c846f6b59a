"""This module says what one scan shows: where its beams ended, and what they passed through."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import compiled
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.geometry import Pose

NEIGHBOURS, SAME_SURFACE = 3, 0.05  # beams to each side, within so many m, that smooth a range
SMOOTHED = 1.0  # m within which that is done; further away, neighbours are too far apart
FINEST = math.radians(0.5)
PASSED = 0.1  # m beyond a point at which a beam must end to pass it
TRUSTED = 0.5  # m: nearer than this, a beam with no return passes nothing


class View:
    """A `View` is a scan with no sweep, taken from `pose` at `stamp`.

    `points` (n, 2) are its returns in the base's frame, in the order of their `beams` (n,), and
    `places` (n, 2) are the same in the map. `ranges` (n,) are measured from the laser, and
    `times` (n,) say when each was truly taken.
    """

    def __init__(self, scan: Scan, pose: Pose, times: Floats) -> None:
        self.scan, self.pose, self.stamp = scan, pose, scan.stamp
        self.laser = pose.compose(scan.mount)
        self.spacing = float(np.median(np.abs(np.diff(scan.angles)))) if len(scan.angles) > 1 else 1
        ranges = _smoothed(scan.ranges)
        self.beams = np.flatnonzero(np.isfinite(ranges) & (ranges > 0))
        self.ranges, angles = ranges[self.beams], scan.angles[self.beams]
        self.times = times[self.beams]
        ends = self.ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        self.points, self.places = scan.mount.apply(ends), self.laser.apply(ends)
        self._nearest = np.full(max(round(math.tau / max(self.spacing, FINEST)), 1), np.nan)
        bins = np.rint(scan.angles / math.tau * len(self._nearest)).astype(int) % len(self._nearest)
        np.fmin.at(self._nearest, bins, ranges)

    def covers(self, places: Floats) -> Mask:
        """Return which places (n, 2) lie in a direction in which the laser measures."""
        x, y = self.laser.inverse().apply(places).T
        bins = np.rint(np.arctan2(y, x) / math.tau * len(self._nearest)).astype(int)
        unknown = np.isnan(self._nearest[(bins[:, None] + (-1, 0, 1)) % len(self._nearest)])
        return ~unknown.all(axis=1) & (np.hypot(x, y) > self.scan.nearest)

    def passes(self, places: Floats, aside: float) -> Mask:
        """Return which places (n, 2) the beams pass, also within `aside` m to each side."""
        return _passes(self._nearest, self.laser.inverse().apply(places), aside, self.scan.reach)


@compiled
def _smoothed(ranges: Floats) -> Floats:
    """Average each near range with its neighbours on the same surface, so thin things stay."""
    result = ranges.copy()
    for i in range(len(ranges)):
        if 0 < ranges[i] < SMOOTHED:
            total, count = ranges[i], 1
            for step in range(1, min(NEIGHBOURS, i, len(ranges) - 1 - i) + 1):
                pair = ranges[i - step] + ranges[i + step]
                if abs(pair / 2 - ranges[i]) < SAME_SURFACE:
                    total, count = total + pair, count + 2
            result[i] = total / count
    return result


@compiled
def _passes(nearest: Floats, points: Floats, aside: float, reach: float) -> Mask:
    passed, step = np.zeros(len(points), np.bool_), math.tau / len(nearest)
    for i in range(len(points)):
        distance = math.hypot(points[i, 0], points[i, 1])
        if distance + PASSED > reach:
            continue
        middle = round(math.atan2(points[i, 1], points[i, 0]) / step)
        width, through = max(round(math.atan2(aside, distance) / step), 1), 0
        for beam in range(middle - width, middle + width + 1):
            end = nearest[beam % len(nearest)]
            if end <= distance + PASSED:
                through = 0
                break
            through += end < np.inf or (end == np.inf and distance > TRUSTED)
        passed[i] = through > width
    return passed
