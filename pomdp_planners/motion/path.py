"""This module holds a path of strokes forwards and backwards, and turns on the spot."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.world.geometry import Pose, arc_lengths

SPACING = 0.02  # the most metres between two poses
STILL = 1e-6  # m


class Path:
    """A `Path` has close `poses` (n, 3), and a `direction` for each of its n - 1 steps.

    That is 1 or -1, or 0 in a turn on the spot. `along` (n,) is the distance driven to each pose.
    """

    def __init__(self, poses: Floats) -> None:
        turned = np.abs(np.sin(np.diff(poses[:, 2]) / 2)) > 1e-3
        self.poses = poses[np.append(True, (np.diff(arc_lengths(poses)) > STILL) | turned)]
        self.along = arc_lengths(self.poses)
        steps, yaws = np.diff(self.poses[:, :2], axis=0), self.poses[:-1, 2]
        ahead = steps[:, 0] * np.cos(yaws) + steps[:, 1] * np.sin(yaws)
        self.direction: Ints = np.where(ahead >= 0, 1, -1) * (np.diff(self.along) > STILL / 2)

    @property
    def length(self) -> float:
        """Return the metres that are driven, in either direction."""
        return float(self.along[-1])

    @cached_property
    def cusps(self) -> Ints:
        """Return the indices of the poses at which the direction changes."""
        return np.flatnonzero(np.diff(self.direction)) + 1

    @cached_property
    def heading(self) -> Floats:
        """Return the yaw at each pose, unwrapped so that it has no jumps."""
        return np.unwrap(self.poses[:, 2])

    def pose(self, index: int) -> Pose:
        """Return one row of `poses` as a `Pose`."""
        return Pose(*self.poses[index].tolist())

    def index_at(self, distance: float) -> int:
        """Return the first pose at or beyond a distance along the path, or else the last."""
        return min(int(np.searchsorted(self.along, distance)), len(self.along) - 1)
