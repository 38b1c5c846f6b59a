"""This module steers along a path, forwards and backwards, with a stop at every cusp."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.motion.path import Path
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose, wrap
from pomdp_planners.world.robot_spec import RobotSpec

ARRIVED = 0.004  # metres short of a stop
DWELL = 0.15  # seconds at rest before the direction changes
FACING, SPINNING = 0.1, 0.75  # rad; and the share of the turn rate's limit
BRAKING = 0.7  # the share of the acceleration limit that planned slowing uses


class Follower:
    """A `Follower` tracks `path` as far as its pose `limit`; `index` is the pose last passed.

    The curvature is the path's, corrected by the sideways and heading errors so that they die away,
    critically damped, over distance. The sign of the speed makes the same law hold in reverse.
    """

    def __init__(self, path: Path, clearance: Clearance, robot: RobotSpec) -> None:
        self._clearance, self._robot = clearance, robot
        self._settling = max(0.6 * robot.turning_radius, 0.4 * robot.max_speed)  # metres
        self._speed = self._rested = 0.0
        self.error = Pose()  # the robot, as seen from the path
        self.finished, self._turning = False, robot.differential
        self.index = self.limit = 0
        self._adopt(path)

    def splice(self, leg: Path) -> None:
        """Go on from the pose `limit` along `leg`, which starts there, forgetting what is past."""
        self._adopt(Path(np.concatenate([self.path.poses[self.index : self.limit], leg.poses])))
        self.finished = False

    def turn_rate_to_begin(self, pose: Pose) -> float:
        """Return the rate at which a differential base first turns to face the path; then 0."""
        error = wrap(self.path.heading[0] - pose.yaw)
        self._turning = self._turning and abs(error) > FACING
        rate = min(4 * abs(error), SPINNING * self._robot.max_turn_rate)
        return math.copysign(rate, error) if self._turning else 0.0

    def step(self, pose: Pose, period: float) -> tuple[float, float]:
        """Return the signed speed and the curvature to hold for the next `period` seconds."""
        path, robot = self.path, self._robot
        stop = min([self.limit, *path.cusps[path.cusps > self.index][:1].tolist()])
        driven = self._locate(pose, stop)
        sign, left = int(path.direction[self.index]), path.along[stop] - driven
        if left < ARRIVED:
            self._speed, self._rested = 0.0, self._rested + period
            self.finished = stop == self.limit
            if self._rested >= DWELL and not self.finished:
                self.index = stop
            return 0.0, 0.0

        ahead = slice(self.index, stop + 1)
        distances = np.maximum(path.along[ahead] - driven, 0)
        braking = 2 * BRAKING * robot.max_acceleration
        allowed = math.sqrt(np.min(self._speed_limits[ahead] ** 2 + braking * distances))
        stopping = min(math.sqrt(braking * left), left / max(2 * period, 0.1))
        self._speed = min(allowed, stopping, self._speed + robot.max_acceleration * period)
        self._rested = 0.0

        stride = max(self._speed * period, 1e-3)
        before, after = np.interp([driven, driven + stride], path.along[ahead], path.heading[ahead])
        curvature = (
            sign * (after - before) / stride
            - self.error.y / self._settling**2
            - 2 * sign * self.error.yaw / self._settling
        )
        tightest = 1 / robot.turning_radius
        return sign * self._speed, float(min(max(curvature, -tightest), tightest))

    def _adopt(self, path: Path) -> None:
        self.path: Path = path
        self.index, self.limit = 0, len(path.poses) - 1
        self._speed_limits: Floats = self._robot.speed_at(self._clearance.of(path.poses[:, :2]))

    def _locate(self, pose: Pose, stop: int) -> float:
        """Move `index` up to the robot, but not to `stop`; return the distance along the path."""
        path = self.path
        while True:
            sign = int(path.direction[self.index])
            passed = sign * path.pose(self.index).to(pose).x
            step = path.along[self.index + 1] - path.along[self.index]
            if passed < step or self.index + 1 >= stop:
                break
            self.index += 1
        turn = (path.heading[self.index + 1] - path.heading[self.index]) / step
        on_path = min(max(passed, 0.0), step)
        self.error = path.pose(self.index).advance(sign * on_path, turn * on_path).to(pose)
        return float(path.along[self.index] + passed)
