"""This module keeps the last seconds of a stream of poses, which may come out of order."""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.geometry import Pose, wrap

HISTORY = 2.0  # s
FEWEST = 4
JUMP_COUNT = 3  # poses in a row from before the history, which show that the clock jumped back


class PoseLog:
    """A `PoseLog` holds recent `poses` in the order of their `stamps`, and interpolates them."""

    def __init__(self) -> None:
        self.stamps: list[float] = []
        self.poses: list[Pose] = []
        self._outliers: list[tuple[float, Pose]] = []

    def add(self, stamp: float, pose: Pose) -> bool:
        """Insert a pose. Return whether the clock jumped back, so that the log began anew."""
        stamps = self.stamps
        if not math.isfinite(stamp + sum(pose)):
            return False
        if stamps and stamp < stamps[-1] - HISTORY:
            return self._add_outlier(stamp, pose)
        place = bisect_left(stamps, stamp)
        if place == len(stamps):
            self._outliers.clear()
        elif stamps[place] == stamp:
            return False
        stamps.insert(place, stamp)
        self.poses.insert(place, pose)
        if len(stamps) > FEWEST and stamps[1] < stamps[-1] - HISTORY:
            del stamps[0], self.poses[0]
        return False

    def at(self, stamp: float) -> Pose:
        """Return the interpolated pose at a time; outside the log, its first or its last."""
        place = bisect_left(self.stamps, stamp)
        if place in (0, len(self.stamps)) or self.stamps[place] == stamp:
            return self.poses[min(place, len(self.stamps) - 1)]
        earlier, later = self.stamps[place - 1 : place + 1]
        a, b = self.poses[place - 1 : place + 1]
        share = (stamp - earlier) / (later - earlier)
        return Pose(
            a.x + share * (b.x - a.x),
            a.y + share * (b.y - a.y),
            a.yaw + share * wrap(b.yaw - a.yaw),
        )

    def along(self, times: Floats) -> Floats:
        """Return the poses (n, 3) at many times, as `at` does, with yaws that are not wrapped."""
        x, y, yaw = np.transpose(self.poses)
        return np.column_stack([np.interp(times, self.stamps, v) for v in (x, y, np.unwrap(yaw))])

    def _add_outlier(self, stamp: float, pose: Pose) -> bool:
        self._outliers = [old for old in self._outliers if old[0] < stamp] + [(stamp, pose)]
        if len(self._outliers) < JUMP_COUNT:
            return False
        kept = bisect_left(self.stamps, self._outliers[0][0])
        jumped = not kept or len(self.stamps) - kept >= JUMP_COUNT  # or a few were from the future
        kept = 0 if jumped else kept
        self.stamps[kept:], self.poses[kept:] = zip(*self._outliers, strict=True)
        self._outliers = []
        return jumped
