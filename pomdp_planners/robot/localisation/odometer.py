"""This module measures how far the robot has driven, by its path and not as the crow flies."""

from __future__ import annotations

import math

from pomdp_planners.world.geometry import Pose, wrap

LEVER = 0.15  # m that a radian counts for: little, as slam_toolbox is silent while the robot turns
JITTER = 0.02  # m: what stays within this is the noise of a robot that stands


class Odometer:
    """An `Odometer` adds up the steps between the poses that it is given, in `metres`."""

    def __init__(self) -> None:
        self.metres = 0.0
        self._mark: Pose | None = None

    def add(self, pose: Pose) -> None:
        """Take the next pose."""
        mark = self._mark = self._mark or pose
        step = max(math.dist(mark[:2], pose[:2]), LEVER * abs(wrap(pose.yaw - mark.yaw)))
        if step > JITTER:
            self.metres, self._mark = self.metres + step, pose
