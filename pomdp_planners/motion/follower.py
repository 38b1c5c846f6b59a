"""This module steers along a path, with a stop at every cusp and for every turn on the spot."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.motion.path import Path
from pomdp_planners.motion.profile import BRAKING, SPINNING, Profile
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose, wrap
from pomdp_planners.world.robot_spec import RobotSpec

ARRIVED = 0.004  # metres short of a stop
DWELL = 0.1  # seconds at rest before a car changes its direction
FACING, ALIGNED = 0.1, 0.01  # rad short of a turn's end: for a disc that drives on, and otherwise
SPIN_GAIN, SLOWEST_SPIN = 4.0, 0.1  # 1/s; and rad/s, under which real wheels may stick
PROMPT, SWING = 0.06, 2.0  # s of latency that do not matter; latencies that steering to lock takes
CREEPING, STEERED = 0.03, 0.25  # m/s until the wheels are within this share of full lock

Velocity = tuple[float, float]  # m/s and rad/s


class Follower:
    """A `Follower` tracks `path` as far as its pose `limit`; `index` is the pose last passed.

    The curvature is the path's, corrected by the sideways and heading errors so that they die away,
    critically damped, over distance. The sign of the speed makes the same law hold in reverse.
    """

    def __init__(self, path: Path, clearance: Clearance, robot: RobotSpec) -> None:
        self._clearance, self._robot = clearance, robot
        self._rested = self._swing = 0.0
        self._wheels = 0.0  # where a car's wheels should be by now, as a share of full lock
        self.error = Pose()  # the robot, as seen from the path
        self._profile: Profile | None = None  # of the stroke that is being driven
        self.finished = False
        self.index = self.limit = 0
        self._adopt(path)

    def splice(self, leg: Path) -> None:
        """Go on from the pose `limit` along `leg`, which starts there, forgetting what is past."""
        self._adopt(Path(np.concatenate([self.path.poses[self.index : self.limit], leg.poses])))
        self.finished = False

    def step(self, pose: Pose, period: float, sent: Velocity, latency: float = 0.0) -> Velocity:
        """Return the velocity for the next `period` seconds, within the robot's limits.

        `sent` is what the base was last told, which a guard may have made less than was asked. A
        car that obeys `latency` seconds late is taken to be slow to steer too.
        """
        path = self.path
        self._swing = 0.0 if self._robot.differential or latency < PROMPT else SWING * latency
        end = min([len(path.poses) - 1, *path.cusps[path.cusps > self.index][:1].tolist()])
        stop = min(self.limit, end)
        if path.direction[self.index]:
            wanted = self._drive(pose, period, sent, stop, end)
        else:
            wanted = self._spin(pose, stop)
        velocity = self._within_limits(wanted or (0.0, 0.0), sent, period)
        self._rested = 0.0 if wanted or velocity[0] else self._rested + period
        if wanted is None and stop == self.limit:
            self.finished = velocity == (0.0, 0.0)
        elif wanted is None and self._rested >= (period if self._robot.differential else DWELL):
            self.index, self._profile, self._rested, self._reached = stop, None, 0.0, -1
        return velocity

    def _drive(
        self, pose: Pose, period: float, sent: Velocity, stop: int, end: int
    ) -> Velocity | None:
        """Return the velocity along a stroke that runs to `end`, or None once at `stop`."""
        path, robot, sign = self.path, self._robot, int(self.path.direction[self.index])
        if self._profile is None:
            stroke = slice(self.index, end + 1)
            top = robot.max_speed if sign > 0 else robot.reverse_speed
            limits = np.minimum(self._speed_limits[stroke], top)
            self._profile = Profile(
                path.along[stroke], path.heading[stroke], limits, robot, self._swing
            )
        profile, driven = self._profile, self._locate(pose, stop)
        left = path.along[stop] - driven
        if left < ARRIVED or self._reached == stop:
            self._reached = stop
            return None
        speed = min(
            profile.speed(driven, path.along[stop]),
            left / max(2 * period, 0.1),
            max(sign * sent[0], 0) + profile.acceleration(driven) * period,
        )
        settling = max(0.5 * robot.turning_radius, 0.35 * speed, 0.1)  # metres
        stride = max(speed * period, 1e-3)
        before, after = profile.heading(driven), profile.heading(driven + stride)
        curvature = (
            sign * (after - before) / stride
            - self.error.y / settling**2
            - 2 * sign * wrap(pose.yaw - before) / settling
        )
        curvature = _clip(curvature, 1 / robot.turning_radius)
        if self._swing:
            lacking = curvature * robot.turning_radius - self._wheels
            self._wheels += _clip(lacking, period / self._swing)
            if abs(lacking) > STEERED and abs(sent[0]) <= CREEPING:
                speed = min(speed, CREEPING)  # a twist can steer only a base that moves
        speed = sign * min(speed, robot.max_turn_rate / max(abs(curvature), 1e-9))
        return speed, speed * curvature

    def _spin(self, pose: Pose, stop: int) -> Velocity | None:
        """Return the velocity of a turn on the spot, or None once it has reached `stop`."""
        robot, heading = self._robot, self.path.heading
        yaw = heading[self.index] + wrap(pose.yaw - heading[self.index])
        self.index += int(np.abs(heading[self.index : stop] - yaw).argmin())
        self.error, left = self.path.pose(self.index).to(pose), heading[stop] - yaw
        loosely = robot.body.is_disc and stop < len(heading) - 1
        if abs(left) < (FACING if loosely else ALIGNED) or self._reached == stop:
            self._reached = stop
            return None
        rate = min(
            max(SPIN_GAIN * abs(left), SLOWEST_SPIN),
            math.sqrt(BRAKING * robot.max_turn_acceleration * abs(left)),
            SPINNING * robot.max_turn_rate,
        )
        if not robot.body.is_disc:  # its corners are held to the speed that their room allows
            rate = min(
                rate, self._speed_limits[self.index : stop + 1][:20].min() / robot.body.outer
            )
        return 0.0, math.copysign(rate, left)

    def _within_limits(self, wanted: Velocity, sent: Velocity, period: float) -> Velocity:
        """Return the velocity nearest to the wanted one that the base can change to in time."""
        robot, (speed, rate) = self._robot, wanted
        linear, angular = robot.max_acceleration * period, robot.max_turn_acceleration * period
        if not robot.differential:  # a car's turn rate falls with its speed
            fastest = (abs(sent[1]) - angular) * robot.turning_radius
            speed = math.copysign(fastest, sent[0]) if fastest > abs(speed) else speed
        reached = min(max(speed, sent[0] - linear), sent[0] + linear)
        if wanted[0]:
            rate *= reached / wanted[0]
        elif sent[0] and reached:  # while braking, the wheels stay as they are
            rate = sent[1] * reached / sent[0]
        rate = _clip(min(max(rate, sent[1] - angular), sent[1] + angular), robot.max_turn_rate)
        if not robot.differential:
            rate = _clip(rate, abs(reached) / robot.turning_radius)
        return float(reached), float(rate)

    def _adopt(self, path: Path) -> None:
        self.path: Path = path
        self.index, self.limit = 0, len(path.poses) - 1
        self._reached = -1  # a stop counts as reached for good, or noise would make it dither
        self._profile = None
        room = body_clearance(self._clearance, self._robot, path.poses)
        self._speed_limits: Floats = self._robot.speed_at(room)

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


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
