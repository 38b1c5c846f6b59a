"""This module says where a path near a route may go, and what it costs."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.motion.path import Path
from pomdp_planners.motion.route import distance_to_route
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.clearance import Clearance, distance_and_gradient
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

# Paths keep this share of the safety margin. The rest is the space that a car needs in order to
# follow a route through a gap that only just fits.
PATH_MARGIN = 0.6
# Paths turn wider than the robot can, which leaves the follower some steering for corrections.
TURNING_RESERVE = 1.2
CUSP_SECONDS = 1.5
REVERSING = 0.5  # extra cost of driving backwards, as a share of its time
STRAYING = 0.3  # and of driving away from the route


class Corridor:
    """A `Corridor` is the free space and the costs round `route` (n, 3), for a robot at `start`."""

    def __init__(self, clearance: Clearance, robot: RobotSpec, start: Pose, route: Floats) -> None:
        self.robot, self.start, self.route = robot, start, route
        self.turning_radius = TURNING_RESERVE * robot.turning_radius
        self._clearance = clearance
        self._needed = robot.radius + PATH_MARGIN * robot.safety_margin
        # A robot that is already too near an obstacle may leave, but not get nearer.
        self._needed_at_start = min(self._needed, clearance.at(start.x, start.y) - 1e-3)

    def spare(self, x: float, y: float) -> float:
        """Return the clearance at a point, less what a path needs there."""
        leaving = math.hypot(x - self.start.x, y - self.start.y) < self.turning_radius
        clearance = distance_and_gradient(self._clearance.field, x, y)[0]
        return clearance - (self._needed_at_start if leaving else self._needed)

    def cost(self, x: float, y: float) -> float:
        """Return TRRT's cost: 0 on the route, rising to 1 off it (Grady et al. 2015, VI)."""
        return 1 - math.exp(-0.5 * (distance_to_route(self.route, x, y) / self.robot.comfort) ** 2)

    def seconds(self, path: Path) -> float:
        """Return the time that a path takes, with penalties for reversing and for straying."""
        points = path.poses[1:, :2]
        times = np.diff(path.along) / self.robot.speed_at(self._clearance.of(points))
        straying = np.array([self.cost(x, y) for x, y in points.tolist()])
        penalty = REVERSING * (path.direction < 0) + STRAYING * straying
        return float(times @ (1 + penalty)) + CUSP_SECONDS * len(path.cusps)
