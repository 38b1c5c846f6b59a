"""What passes between the base, the tracker and the executor. Stamps are in seconds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pomdp_planners.arrays import Floats
from pomdp_planners.world.geometry import Pose


class Command(NamedTuple):
    """A velocity for the base, in m/s and rad/s. The default stands still."""

    speed: float = 0.0
    turn_rate: float = 0.0


@dataclass(frozen=True, eq=False)
class Scan:
    """A laser scan. A range that is not finite is no return; `mount` is in the base's frame."""

    stamp: float
    angles: Floats
    ranges: Floats
    mount: Pose = field(default_factory=Pose)

    def points(self) -> Floats:
        """The returns (n, 2) in the base's frame."""
        hit = np.isfinite(self.ranges) & (self.ranges > 0)
        rays = np.column_stack([np.cos(self.angles[hit]), np.sin(self.angles[hit])])
        return self.mount.apply(rays * self.ranges[hit, None])


@dataclass(frozen=True, eq=False)
class PoseBelief:
    """A Gaussian over x, y and yaw in the map, with `covariance` (3, 3)."""

    stamp: float
    pose: Pose
    covariance: Floats
