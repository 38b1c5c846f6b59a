"""This module describes the robot's size and limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.world.footprint import Footprint


@dataclass(frozen=True, kw_only=True)
class RobotSpec(Options):
    """The robot is a disc that drives both ways like a car, and may also turn on the spot."""

    radius: float = option(0.15, "Radius of the disc that holds the robot, m", 0.03, 2)
    turning_radius: float = option(0.3, "Tightest turn, m", 0.01, 10)
    max_speed: float = option(0.5, "Top speed, forwards and backwards, m/s", 0.05, 5)
    max_acceleration: float = option(0.8, "Limit on speeding up and braking, m/s^2", 0.05, 20)
    max_turn_rate: float = option(2.0, "Limit on turning, rad/s", 0.1, 20)
    differential: bool = option(False, "The base can turn on the spot", 0, 1)
    minimal_sensors: bool = option(False, "It has no laser, and finds its way by touch", 0, 1)
    safety_margin: float = option(0.05, "Gap that routes keep beside the robot, m", 0.01, 1)
    goal_tolerance: float = option(0.25, "A goal is reached within this distance, m", 0.05, 10)
    footprint: str = option("", "Its outline in place of the disc, as Nav2's [[x, y], ...], m")

    @property
    def body(self) -> Footprint:
        """Return the robot's outline: its polygon, or else its disc."""
        return _body(self.footprint, self.radius)

    @property
    def clearance(self) -> float:
        """Return the distance that a route must leave between the robot's centre and a wall."""
        return self.radius + self.safety_margin

    @property
    def comfort(self) -> float:
        """Return the clearance from which the robot drives at its top speed."""
        return self.radius + 4 * self.safety_margin

    def speed_at(self, clearance: ArrayLike) -> Floats:
        """Return the speed limit, which falls to a quarter as the gap shrinks to the margin."""
        share = (np.asarray(clearance) - self.radius) / (self.comfort - self.radius)
        return self.max_speed * np.clip(share, 0.25, 1.0)


@lru_cache(8)
def _body(footprint: str, radius: float) -> Footprint:
    return Footprint.parse(footprint) if footprint else Footprint([(0, 0)], radius)
