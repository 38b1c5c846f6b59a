"""This module holds planar poses, (x, y, yaw) in metres and radians, and simple shapes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats


def wrap(angle: float) -> float:
    """Return the same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """A `Pose` is a position and a heading, and the transform from that frame to its parent."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def compose(self, local: Pose) -> Pose:
        """Return `local`, which is given in this pose's frame, in the parent frame."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + cos * local.x - sin * local.y,
            self.y + sin * local.x + cos * local.y,
            wrap(self.yaw + local.yaw),
        )

    def inverse(self) -> Pose:
        """Return the pose of the parent frame, as seen from this one."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, wrap(-self.yaw))

    def to(self, other: Pose) -> Pose:
        """Return `other` as seen from this pose."""
        return self.inverse().compose(other)

    def advance(self, distance: float, turn: float) -> Pose:
        """Return the pose after an arc of signed length `distance` that turns by `turn`."""
        half = turn / 2
        chord = distance * (math.sin(half) / half if abs(half) > 1e-9 else 1.0)
        return self.compose(Pose(chord * math.cos(half), chord * math.sin(half), turn))

    def apply(self, points: ArrayLike) -> Floats:
        """Transform points (..., 2) from this pose's frame into the parent frame."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.asarray(points, float) @ np.array([[cos, sin], [-sin, cos]]) + (self.x, self.y)


def arc_lengths(points: Floats) -> Floats:
    """Return the distance along a polyline (n, 2 or more) to each of its points."""
    steps = np.diff(points[:, :2], axis=0)
    return np.concatenate([[0.0], np.cumsum(np.hypot(steps[:, 0], steps[:, 1]))])


def ellipse(centre: ArrayLike, covariance: Floats, deviations: float) -> Floats:
    """Return the closed outline (25, 2) of a Gaussian, at so many standard deviations."""
    angles, (variances, axes) = np.linspace(0, 2 * np.pi, 25), np.linalg.eigh(covariance)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(centre) + (circle * deviations * np.sqrt(np.abs(variances))) @ axes.T
