"""This module describes the robot's size and limits."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.world.footprint import Footprint

FASTEST = 5.0  # m/s
DRIVING_LIMITS = ("max_reverse_speed", "max_turn_acceleration", "yaw_tolerance")  # in no policy


@dataclass(frozen=True, kw_only=True, repr=False)
class RobotSpec(Options):
    """The robot is a disc or a polygon that drives like a car, and may also turn on the spot.

    With a `footprint`, `radius` becomes half the polygon's width: what a route must leave free.
    """

    radius: float = option(0.15, "Radius of the disc that holds the robot, m", 0.03, 2)
    turning_radius: float = option(0.3, "Tightest turn, m", 0.01, 10)
    max_speed: float = option(0.5, "Top speed, m/s", 0.05, FASTEST)
    max_acceleration: float = option(0.8, "Limit on speeding up and braking, m/s^2", 0.05, 20)
    max_turn_rate: float = option(2.0, "Limit on turning, rad/s", 0.1, 20)
    differential: bool = option(False, "The base can turn on the spot", 0, 1)
    minimal_sensors: bool = option(False, "It has no laser, and finds its way by touch", 0, 1)
    safety_margin: float = option(0.05, "Gap that routes keep beside the robot, m", 0.01, 1)
    goal_tolerance: float = option(0.25, "A goal is reached within this distance, m", 0.05, 10)
    footprint: str = option("", "Its outline in place of the disc, as Nav2's [[x, y], ...], m")
    max_reverse_speed: float = option(
        FASTEST, "Top speed backwards, if under max_speed; 0 for never, m/s", 0, FASTEST
    )
    max_turn_acceleration: float = option(10.0, "Limit on changing the turn, rad/s^2", 0.1, 1000)
    yaw_tolerance: float = option(0.25, "A heading is reached within this angle, rad", 0.01, 3.15)

    def __post_init__(self) -> None:
        super().__post_init__()
        polygon = Footprint.parse(self.footprint)
        object.__setattr__(self, "footprint", str(polygon.corners.tolist()) if polygon else "")
        if polygon:
            object.__setattr__(self, "radius", polygon.half_width)
        if self.minimal_sensors and polygon:
            raise InputError("footprint cannot be used with minimal sensors, which assume a disc")
        if self.minimal_sensors and not self.max_reverse_speed:
            raise InputError(
                "max_reverse_speed cannot be 0 with minimal sensors: it backs off bumps"
            )

    def __repr__(self) -> str:
        """Leave out the optional fields that are unset, since fingerprints hold this text."""
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if field.name not in ("footprint", *DRIVING_LIMITS)
            or getattr(self, field.name) != field.default
        ]
        return f"RobotSpec({', '.join(shown)})"

    def shares_policies_with(self, other: RobotSpec) -> bool:
        """Say whether two robots differ only in limits that no policy depends on."""
        return replace(self, **{name: getattr(other, name) for name in DRIVING_LIMITS}) == other

    @property
    def reverse_speed(self) -> float:
        """Return the top speed backwards, which is 0 for a robot that must never reverse."""
        return min(self.max_reverse_speed, self.max_speed)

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
    return Footprint.parse(footprint) or Footprint([(0, 0)], radius)
