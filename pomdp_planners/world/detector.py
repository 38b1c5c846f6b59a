"""This module models a detector of people: what it can see, and how it errs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.options import Options, option
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import cast_rays


@dataclass(frozen=True, kw_only=True)
class DetectorSpec(Options):
    """The detector looks ahead from the robot's centre, and the map's obstacles block its view."""

    range: float = option(3.0, "How far it detects a person, m", 0.5, 30)
    field_of_view: float = option(360.0, "Its angle, about the robot's heading, degrees", 20, 360)
    detection_rate: float = option(3.0, "Detections a second of a person in view", 0.2, 100)
    false_alarm_rate: float = option(0.05, "False detections a second", 0, 10)
    noise: float = option(0.1, "Error of a detection's position, m", 0.01, 1)
    falloff: float = option(0.0, "The share of its rate that is lost at full range", 0, 1)

    def chance(self, seconds: float) -> float:
        """Return the probability of detecting a person who is close by and in view for so long."""
        return -math.expm1(-self.detection_rate * seconds)

    def chances(self, seconds: float, distances: Floats) -> Floats:
        """Return the same at some distances. The rate falls with their square."""
        shares = 1 - self.falloff * np.minimum(distances / self.range, 1) ** 2
        return -np.expm1(-self.detection_rate * seconds * shares)

    def faces(self, bearings: Floats) -> Mask:
        """Return which angles from the heading are in the field of view."""
        return np.cos(bearings) >= math.cos(math.radians(self.field_of_view) / 2)

    def sees(self, grid: OccupancyGrid, pose: Pose, points: Floats) -> Mask:
        """Return which of the points (n, 2) are in view from a pose."""
        offsets, seen = points - pose[:2], in_sight(grid, pose[:2], points, self.range)
        seen[seen] = self.faces(np.arctan2(offsets[seen, 1], offsets[seen, 0]) - pose.yaw)
        return seen


def in_sight(grid: OccupancyGrid, origin: tuple[float, ...], points: Floats, reach: float) -> Mask:
    """Return which of the points (n, 2) are within reach of `origin`, with nothing between."""
    offsets = points - origin
    distances = np.hypot(offsets[:, 0], offsets[:, 1])
    seen = distances <= reach
    angles = np.arctan2(offsets[seen, 1], offsets[seen, 0])
    seen[seen] = cast_rays(grid, origin, angles, reach)[0] >= distances[seen]
    return seen
