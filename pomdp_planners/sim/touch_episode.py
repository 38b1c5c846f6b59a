"""The closed loop with minimal sensors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions, TouchTracker
from pomdp_planners.robot.safety.touch_guard import TouchGuard
from pomdp_planners.sim.base import SimOptions, SimulatedBase, rough_guess
from pomdp_planners.sim.episode import Loop, Task
from pomdp_planners.sim.minimal_sensors import MinimalSensors
from pomdp_planners.sim.mishaps import Mishaps
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec


class TouchEpisode(Loop[Task]):
    """The filter is told of the mishaps `drift` and `unmarked`."""

    def __init__(
        self,
        space: DrivableSpace,
        frames: Floats,
        start: Pose,
        pilot: Task,
        planner: LegPlanner,
        rng: np.random.Generator,
        mishaps: Mishaps,
    ) -> None:
        drift = mishaps.drift
        world = _scaled(SimOptions(), drift, "slip", "odometry_scale_error", "odometry_drift")
        known = _scaled(TouchOptions(), drift, "slip", "scale_error", "heading_noise")
        spec = _scaled(MinimalSpec(goal_detector=not mishaps.unmarked), drift, "compass_bias")
        base = SimulatedBase(space.grid, space.robot, start, rng, world)
        self._sensors = MinimalSensors(base, frames, spec, rng)
        self.tracker = TouchTracker(space.robot, spec, known, rng.spawn(1)[0])
        self.tracker.use_map(space.clearance, frames)
        self.tracker.reset(rough_guess(start, rng))
        self._touch = TouchGuard(planner.clearance, planner.robot, NavigatorOptions(), base.time)
        super().__init__(base, pilot, self._touch)

    def mark(self, goal: Point | None) -> None:
        self._sensors.goal = self.tracker.goal = goal

    def _read(self) -> None:
        self.tracker.add_odometry(self.base.time, self.base.odometry)
        if senses := self._sensors.read():
            self.tracker.add_senses(senses)
            self._touch.add_senses(self.base.time, senses)
            self.pilot.senses = senses


def _scaled(options: Any, factor: float, *names: str) -> Any:
    return replace(options, **{name: factor * getattr(options, name) for name in names})
