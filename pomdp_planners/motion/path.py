"""A path that a car can drive, forwards and backwards."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.world.geometry import Pose, arc_lengths

SPACING = 0.02  # the most metres between two poses


class Path:
    """Closely spaced `poses` (n, 3), and for each of the n - 1 steps its `direction`, 1 or -1.

    `along` (n,) is the distance driven to each pose.
    """

    def __init__(self, poses: Floats) -> None:
        self.poses = poses[np.append(True, np.diff(arc_lengths(poses)) > 1e-6)]
        self.along = arc_lengths(self.poses)
        steps, yaws = np.diff(self.poses[:, :2], axis=0), self.poses[:-1, 2]
        ahead = steps[:, 0] * np.cos(yaws) + steps[:, 1] * np.sin(yaws)
        self.direction: Ints = np.where(ahead >= 0, 1, -1)

    @property
    def length(self) -> float:
        return float(self.along[-1])

    @cached_property
    def cusps(self) -> Ints:
        """The poses at which the direction changes."""
        return np.flatnonzero(np.diff(self.direction)) + 1

    @cached_property
    def heading(self) -> Floats:
        """The yaw at each pose, without jumps."""
        return np.unwrap(self.poses[:, 2])

    def pose(self, index: int) -> Pose:
        return Pose(*self.poses[index].tolist())

    def index_at(self, distance: float) -> int:
        """The first pose at or beyond a distance along the path, or else the last."""
        return min(int(np.searchsorted(self.along, distance)), len(self.along) - 1)
