"""This module remembers the returns that the map does not explain, until beams pass through."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.live_clearance import LiveClearance

RANGE = 3.0  # m within which obstacles are noted
CELL = 0.04  # m: one point is kept in each
AGAIN = 0.08  # m within which the scan before must have had a return too
PASSED = 0.1  # m beyond a point at which a beam must end to clear it
TRUSTED = 0.5  # m: nearer than this, a beam with no return clears nothing
MEMORY = 120.0  # s
MAX_POINTS = 5000


def unexplained(clearance: LiveClearance, pose: Pose, points: Floats) -> Mask:
    """Return which returns (n, 2), in the base's frame, lie clear of the map's walls."""
    return clearance.mapped.of(pose.apply(points)) > 0.06 + 0.02 * np.hypot(*points.T)


class ObstacleMemory:
    """An `ObstacleMemory` keeps the obstacles of a `LiveClearance` up to date from scans."""

    def __init__(self, clearance: LiveClearance) -> None:
        self._clearance = clearance
        self.clear()

    def clear(self) -> None:
        """Forget every obstacle."""
        self._seen: Floats = np.zeros(0)
        self._before: Floats = np.zeros((0, 2))
        self._clearance.change(self._clearance.points, self._before, self._before)

    def see(self, scan: Scan, pose: Pose, returns: Floats) -> None:
        """Update by a scan and its unexplained returns `returns` (n, 2), in the base's frame."""
        points = self._clearance.points
        fresh = pose.apply(returns[np.hypot(*returns.T) < RANGE])
        before, self._before = self._before, fresh
        if not len(points) + len(fresh):
            return
        fresh = fresh[KDTree(before).query(fresh)[0] < AGAIN]
        self._seen[KDTree(fresh).query(points)[0] < AGAIN] = scan.stamp
        gone = _seen_through(scan, pose, points) | (np.abs(scan.stamp - self._seen) > MEMORY)
        gone[: max(0, len(points) - MAX_POINTS)] = True
        fresh = fresh[KDTree(points[~gone]).query(fresh)[0] > CELL]
        fresh = fresh[np.unique(fresh // CELL, axis=0, return_index=True)[1]]
        self._seen = np.append(self._seen[~gone], np.full(len(fresh), scan.stamp))
        self._clearance.change(points[gone], fresh, np.vstack([points[~gone], fresh]))


def _seen_through(scan: Scan, pose: Pose, points: Floats) -> Mask:
    """Return which points the scan passes, on both sides too, or an edge would be forgotten."""
    if len(scan.angles) < 2:
        return np.zeros(len(points), bool)
    x, y = pose.compose(scan.mount).inverse().apply(points).T
    distances, step = np.hypot(x, y), scan.angles[1] - scan.angles[0]
    turns = (np.arctan2(y, x) - scan.angles[0]) * np.sign(step) % (2 * np.pi) / abs(step)
    width = np.maximum(np.arctan2(CELL, distances) / abs(step), 1)
    beams = np.rint(turns[:, None] + width[:, None] * np.linspace(-1, 1, 7)).astype(int)
    if len(scan.angles) * abs(step) > 2 * np.pi - 1.5 * abs(step):
        beams %= len(scan.angles)
    ranges = np.append(scan.ranges, np.nan)[np.where(beams < len(scan.ranges), beams.clip(-1), -1)]
    ranges[np.isinf(ranges) & (distances[:, None] < TRUSTED)] = np.nan
    beyond = distances[:, None] + PASSED
    passed = (ranges > beyond).sum(axis=1) > 3
    return passed & ~(ranges <= beyond).any(axis=1) & (distances < 2 * RANGE)
