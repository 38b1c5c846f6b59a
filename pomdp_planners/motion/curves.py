"""This module makes Reeds-Shepp and Dubins curves between poses, with OMPL's state spaces."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.ompl_import import base
from pomdp_planners.motion.path import SPACING, Path
from pomdp_planners.world.geometry import Pose, wrap

CUSP_PRECISION = 5e-4  # metres
LEAST_STEP = 0.01  # metres between two checks of the clearance


def read(state: Any) -> Pose:
    """Return the pose that an OMPL state holds."""
    return Pose(state.getX(), state.getY(), state.getYaw())


def write(state: Any, pose: Pose) -> None:
    """Set an OMPL state to a pose."""
    state.setXY(pose.x, pose.y)
    state.setYaw(wrap(pose.yaw))


class Curves:
    """`Curves` gives the shortest curves of one turning radius. It is not thread-safe.

    They are Reeds and Shepp's, or Dubins's if they must lead only `forwards`.
    """

    def __init__(self, turning_radius: float, *, forwards: bool = False) -> None:
        kind = base.DubinsStateSpace if forwards else base.ReedsSheppStateSpace
        self.space, self._radius = kind(turning_radius), turning_radius
        self._owners = [base.State(self.space) for _ in range(3)]
        self._from, self._to, self._between = (owner() for owner in self._owners)

    def is_clear(self, start: Pose, end: Pose, corridor: Corridor) -> bool:
        """Return whether the body has the clearance that it needs all along the curve.

        Clearance changes no faster than one moves, so each check covers that much more curve.
        """
        length, spare, lever = self._select(start, end), corridor.spare, corridor.lever
        if spare(*end) < 0:
            return False
        driven, point, sweep = 0.0, self._between, 1 + lever / self._radius
        while driven < length:
            self.space.interpolate(self._from, self._to, driven / length, point)
            if (left := spare(point.getX(), point.getY(), lever and point.getYaw())) < 0:
                return False
            driven += max(left, LEAST_STEP) / sweep
        return True

    def between(self, start: Pose, end: Pose, spacing: float = SPACING) -> Path:
        """Return the curve as a path, with a pose on every cusp."""
        length = self._select(start, end)
        count = max(1, math.ceil(length / spacing))
        poses = [start]

        def extend(low: float, high: float, target: Pose) -> None:
            chord, arc = math.dist(poses[-1][:2], target[:2]), (high - low) * length
            if arc > CUSP_PRECISION and chord < 0.98 * arc:  # the curve doubles back in between
                middle = (low + high) / 2
                extend(low, middle, self._at(middle))
                extend(middle, high, target)
            else:
                poses.append(target)

        for step in range(count):
            extend(step / count, (step + 1) / count, self._at((step + 1) / count))
        return Path(np.array(poses))

    def _select(self, start: Pose, end: Pose) -> float:
        write(self._from, start)
        write(self._to, end)
        return float(self.space.distance(self._from, self._to))

    def _at(self, share: float) -> Pose:
        self.space.interpolate(self._from, self._to, share, self._between)
        return read(self._between)
