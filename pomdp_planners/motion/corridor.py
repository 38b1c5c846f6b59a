"""This module says where a path near a route may go, and what it costs."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.motion.path import Path
from pomdp_planners.motion.profile import SPINNING
from pomdp_planners.motion.route import distance_to_route
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.body_clearance import body_clearance, pose_clearance
from pomdp_planners.world.clearance import Clearance, distance_and_gradient
from pomdp_planners.world.geometry import Pose, wrap
from pomdp_planners.world.robot_spec import RobotSpec

# Paths keep this share of the safety margin. The rest is the space that a car needs in order to
# follow a route through a gap that only just fits.
PATH_MARGIN = 0.6
POLYGON_MARGIN = 0.8  # more, since an error of heading moves its corners too
# Paths turn wider than the robot can, which leaves the follower some steering for corrections.
TURNING_RESERVE = 1.2
CUSP_SECONDS = 1.5
SPIN_SECONDS = 0.5  # lost by stopping to turn on the spot, and again by setting off
REVERSING = 0.5  # extra cost of driving backwards, as a share of its time
LAST_RESORT = 6.0  # the same for a base that can turn on the spot, or must not reverse
STRAYING = 0.3  # and of driving away from the route
SLOWER = 2.0  # a car that reverses so many times slower plans forwards first
STROKE_SHARE = 0.9  # of a limit on reversing, which leaves some for overshooting
TAIL_SWING = 0.35  # the share of its spare gap that a polygon may use to leave a wall
SPIN_STEP = 0.02  # rad between two poses of a turn on the spot


class Corridor:
    """A `Corridor` is the free space and the costs round `route` (n, 3), for a robot at `start`.

    One stroke may reverse `stroke` metres: none for a disc that turns on the spot. A turn moves no
    part of the body by more than `lever` metres a radian, beyond the motion of its origin. A
    polygon is `grazing` if it starts within its safety margin.
    """

    def __init__(
        self,
        clearance: Clearance,
        robot: RobotSpec,
        start: Pose,
        route: Floats,
        blind_reverse: float = math.inf,
    ) -> None:
        self.clearance, self.robot, self.start, self.route = clearance, robot, start, route
        self.turning_radius = TURNING_RESERVE * robot.turning_radius
        never = not robot.reverse_speed or (robot.differential and robot.body.is_disc)
        self.stroke = 0.0 if never else STROKE_SHARE * blind_reverse
        self.slower = robot.max_speed / (robot.reverse_speed or robot.max_speed)  # in reverse
        self.both_ways = self.stroke == math.inf and self.slower < SLOWER and not robot.differential
        self.reversing = LAST_RESORT if robot.differential or never else REVERSING
        self._corners, disc = robot.body.corners, robot.body.is_disc
        self.lever = 0.0 if disc else robot.body.outer
        self.needed = robot.radius + (PATH_MARGIN if disc else POLYGON_MARGIN) * robot.safety_margin
        # A robot that is already too near an obstacle may leave, but not get nearer.
        at_start = float(body_clearance(clearance, robot, start))
        self.grazing, swing = not disc and at_start < robot.clearance, 1e-3
        if self.grazing:  # or only a little, since a polygon's tail swings out as it turns away
            swing = max(2e-3, TAIL_SWING * (at_start - robot.radius - robot.safety_margin / 4))
        self.needed_at_start = min(self.needed, at_start - swing)
        self.leaving = max(self.turning_radius, 4 * self.lever * self.grazing)  # m from the start

    def spare(self, x: float, y: float, yaw: float) -> float:
        """Return the body's clearance at a pose, less what a path needs there."""
        if self.lever:
            room = pose_clearance(self.clearance.field, self._corners, self.robot.radius, x, y, yaw)
        else:
            room = distance_and_gradient(self.clearance.field, x, y)[0]
        leaving = math.hypot(x - self.start.x, y - self.start.y) < self.leaving
        return room - (self.needed_at_start if leaving else self.needed)

    def spin(self, pose: Pose, yaw: float) -> Floats | None:
        """Return the poses (n, 3) of a turn on the spot to `yaw`, if one either way is clear."""
        if self.robot.differential:
            short = wrap(yaw - pose.yaw)
            for turn in (short, short - math.copysign(math.tau, short)):
                yaws = pose.yaw + np.linspace(0, turn, math.ceil(abs(turn) / SPIN_STEP) + 1)
                if not self.lever or all(self.spare(pose.x, pose.y, a) >= 0 for a in yaws.tolist()):
                    return np.array([(pose.x, pose.y, each) for each in yaws.tolist()])
        return None

    def cost(self, x: float, y: float) -> float:
        """Return TRRT's cost: 0 on the route, rising to 1 off it (Grady et al. 2015, VI)."""
        return 1 - math.exp(-0.5 * (distance_to_route(self.route, x, y) / self.robot.comfort) ** 2)

    def seconds(self, path: Path) -> float:
        """Return the time that a path takes, with penalties for reversing and for straying."""
        robot, poses, backwards = self.robot, path.poses[1:], path.direction < 0
        speeds = robot.speed_at(body_clearance(self.clearance, robot, poses))
        if 0 < robot.reverse_speed < robot.max_speed:
            speeds = np.where(backwards, np.minimum(speeds, robot.reverse_speed), speeds)
        straying = np.array([self.cost(x, y) for x, y, _ in poses.tolist()])
        penalty = self.reversing * backwards + STRAYING * straying
        driving = float(np.diff(path.along) / speeds @ (1 + penalty))
        if not robot.differential:
            return driving + CUSP_SECONDS * len(path.cusps)
        spun = float(np.abs(np.diff(path.heading)) @ (path.direction == 0))
        return driving + spun / (SPINNING * robot.max_turn_rate) + SPIN_SECONDS * len(path.cusps)
