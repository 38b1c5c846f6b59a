"""This module simulates the sensors of a robot with no laser."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.signals import Senses
from pomdp_planners.sim.base import STEPS_PER_SCAN, Base
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import wrap
from pomdp_planners.world.minimal_sensors import (
    FRAME_DEPTH,
    GOAL_SHARE,
    MinimalSpec,
    frame_distance,
)
from pomdp_planners.world.rays import cast_rays

SIDES = np.arange(4) * math.pi / 2


class MinimalSensors:
    """These sensors read the true pose of a base. `goal` is where the goal's mark lies."""

    def __init__(
        self, base: Base, frames: Floats, spec: MinimalSpec, rng: np.random.Generator
    ) -> None:
        self._base, self._frames, self._spec, self._rng = base, frames, spec, rng
        self._bias = spec.compass_bias * rng.normal()
        self.goal: Point | None = None

    def read(self) -> Senses | None:
        """Return a reading at the steps when one is due."""
        base, spec, robot = self._base, self._spec, self._base.robot
        if base.steps % STEPS_PER_SCAN:
            return None
        (x, y, yaw), noise = base.pose, self._rng.normal(size=5)
        reach = robot.radius + spec.proximity_range * (1 + spec.proximity_noise * noise[:4])
        ranges = cast_rays(base.world, (x, y), yaw + SIDES, reach.max())[0]
        return Senses(
            base.time,
            tuple((ranges < reach).tolist()),
            base.touching,
            frame_distance(self._frames, x, y) < FRAME_DEPTH,
            spec.goal_detector
            and self.goal is not None
            and math.dist((x, y), self.goal) < GOAL_SHARE * robot.goal_tolerance,
            wrap(yaw + self._bias + spec.compass_noise * float(noise[4])),
        )
