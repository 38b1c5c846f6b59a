"""This module holds the base controllers: from a command to the motors, and from the encoders back.

Tyres are never quite their nominal size, and creep on the floor. A drive's `stretch` is how much
further they roll than the encoders say, and `veer` how much more the base turns, in rad/m.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.base import HEADROOM, clip
from pomdp_planners.sim.physics.model import Chassis
from pomdp_planners.world.robot_spec import RobotSpec

TICK = 5e-5  # m that a wheel rolls for one count of its encoder
STEERING_RATE = 3.0  # rad/s


class Drive(ABC):
    """A drive ramps its wheels to the commanded speeds, and counts how far they turn."""

    def __init__(self, robot: RobotSpec, chassis: Chassis) -> None:
        self._robot, self._chassis, self._half = robot, chassis, chassis.track / 2
        self._acceleration = HEADROOM * robot.max_acceleration
        self.stretch, self.veer = 1.0, 0.0
        self._uncounted = [0.0, 0.0]

    @abstractmethod
    def controls(self, command: Command, seconds: float) -> list[float]:
        """Return the actuators' targets for the next moment: the wheels', then the steering's."""

    @abstractmethod
    def travelled(self, turned: list[float], steering: list[float]) -> tuple[float, float]:
        """Return odometry's metres and radians, from the driven wheels' turn and the steering."""

    def _counted(self, side: int, angle: float, stretch: float) -> float:
        metres = self._uncounted[side] + angle * self._chassis.wheel_radius / stretch
        counted = TICK * math.trunc(metres / TICK)
        self._uncounted[side] = metres - counted
        return counted


class DifferentialDrive(Drive):
    """This drive steers by the difference of its wheels' speeds."""

    _speeds = (0.0, 0.0)

    def controls(self, command: Command, seconds: float) -> list[float]:
        robot = self._robot
        excess = abs(command.speed) / robot.max_speed, abs(command.turn_rate) / robot.max_turn_rate
        speed, turn_rate = (value / max(1.0, *excess) for value in command)  # along the same arc
        left, right = self._speeds
        changes = speed - turn_rate * self._half - left, speed + turn_rate * self._half - right
        share = 1 / max(1.0, *(abs(change) / (self._acceleration * seconds) for change in changes))
        self._speeds = left + share * changes[0], right + share * changes[1]
        radius = self._chassis.wheel_radius
        return [self._speeds[side] * self._stretch(side) / radius for side in (0, 1)]

    def travelled(self, turned: list[float], steering: list[float]) -> tuple[float, float]:
        left, right = (self._counted(side, turned[side], self._stretch(side)) for side in (0, 1))
        return (left + right) / 2, (right - left) / self._chassis.track

    def _stretch(self, side: int) -> float:
        return max(self.stretch + (2 * side - 1) * self.veer * self._half, 0.1)


class AckermannDrive(Drive):
    """This drive turns its front wheels, at a limited rate. At rest they stay as they are."""

    _speed = _angle = _wanted = _play = 0.0

    def controls(self, command: Command, seconds: float) -> list[float]:
        robot, wheelbase = self._robot, self._chassis.wheelbase
        tightest = 1 / robot.turning_radius
        if command.speed:
            self._wanted = math.atan(wheelbase * clip(command.turn_rate / command.speed, tightest))
        self._angle += clip(self._wanted - self._angle, STEERING_RATE * seconds)
        change = clip(command.speed, robot.max_speed) - self._speed
        self._speed += clip(change, self._acceleration * seconds)
        steered = math.tan(self._angle) / wheelbase
        if self._speed:
            self._play = clip(steered + self.veer, tightest) - steered
        curvature, rate = steered + self._play, self._speed * self.stretch
        shares = 1 - curvature * self._half, 1 + curvature * self._half
        return [
            *(rate * share / self._chassis.wheel_radius for share in shares),
            *(math.atan2(wheelbase * curvature, share) for share in shares),
        ]

    def travelled(self, turned: list[float], steering: list[float]) -> tuple[float, float]:
        metres = sum(self._counted(side, turned[side], self.stretch) for side in (0, 1)) / 2
        left, right = steering  # the mean of their cotangents is that of a wheel between them
        across = self._chassis.wheelbase * math.sin(left + right)
        curvature = 2 * math.sin(left) * math.sin(right) / across if abs(across) > 1e-6 else 0.0
        return metres, metres * (curvature - self._play)
