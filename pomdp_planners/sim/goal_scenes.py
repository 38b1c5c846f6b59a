"""This module holds what the scenes share in which the robot drives to a given position."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pomdp_planners.robot.localisation.touch_tracker import TouchOptions
from pomdp_planners.sim.base import SimOptions
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.scene import Scene, Trial, Truth, flag
from pomdp_planners.sim.trip import Trip
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners.world.shortest import ShortestPaths

# The errors that `--drift` multiplies: the true ones, and those that the robot assumes.
DRIFTING = (
    ("sim_base", "sim", SimOptions, ("slip", "odometry_scale_error", "odometry_drift")),
    ("sim_base", "minimal", MinimalSpec, ("compass_bias",)),
    ("belief_tracker", "touch", TouchOptions, ("slip", "scale_error", "heading_noise")),
    ("executor", "touch", TouchOptions, ("slip", "scale_error")),
    ("belief_tracker", "minimal", MinimalSpec, ("compass_bias",)),
)


@dataclass(kw_only=True, eq=False)
class GoalScene(Scene):
    """This is a scene with a goal to drive to."""

    demo_places: ClassVar[dict[str, tuple[Pose, Point]]]  # a start and a goal, by bundled map

    goal: Point | None = flag("in metres", "X Y")
    drift: float | None = flag(
        "multiplies the errors of the odometry and the compass",
        "X",
        low=0.1,
        high=5,
        sensors="minimal",
        in_demo=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drift:
            for node, group, kind, names in DRIFTING:
                errors = vars(self.parameters[node].options(group, kind))
                self.override({f"{group}.{n}": self.drift * errors[n] for n in names}, [node])

    def for_demo(self, map_name: str, rng: np.random.Generator) -> GoalScene:
        start, goal = self.demo_places.get(map_name, (None, None))
        start, goal = self.places(rng, self.start or start, self.goal or goal)
        return replace(self, start=start, goal=goal)

    def figures(self, trials: Sequence[Trial]) -> tuple[dict[str, Any], str]:
        tightest = min(trial.trip.tightest_turn for trial in trials)
        return {"tightest_turn": tightest if math.isfinite(tightest) else None}, ""

    def shortest(self, start: Pose, goal: Point) -> float:
        """Return the metres of the shortest path for a disc with no margin and no turning limit."""
        paths, end = self._tight_paths, self.maps.space.goal_point(*goal, start[:2])
        return paths.length(end, start[:2])

    @abstractmethod
    def places(
        self, rng: np.random.Generator, start: Pose | None, goal: Point | None
    ) -> tuple[Pose, Point]:
        """Return a start and a goal, each drawn unless it is given."""

    @cached_property
    def _tight_paths(self) -> ShortestPaths:
        space = self.maps.space
        return ShortestPaths(space.raster, space.distance >= space.robot.radius - 1e-4)


@dataclass(eq=False)
class GoalTruth(Truth):
    """The robot succeeds if it truly stops within its tolerance of the goal."""

    scene: GoalScene

    @property
    def place(self) -> Point:
        """This is the goal's position."""
        return self.goal.pose[:2]

    @property
    def destination(self) -> Point:
        return self.place

    @property
    def label(self) -> dict[str, Any]:
        return {"goal": list(self.place)}

    @cached_property
    def shortest(self) -> float:
        """This is the length of the shortest path from the start."""
        return self.scene.shortest(self.start, self.place)

    def time_limit(self, episode: Episode) -> float:
        return 60 + 5 * self.shortest / self.scene.maps.robot.max_speed

    def overclaimed(self, trip: Trip, result: Any) -> bool:
        allowed = self.scene.maps.robot.goal_tolerance + 3 * getattr(result, "deviation", 0.0)
        return not trip.outcome.code and trip.miss(self.place) > allowed

    def mistake(self, trip: Trip, result: Any) -> str:
        if trip.succeeded(self.place, self.scene.maps.robot.goal_tolerance):
            return ""
        return f"it stopped {trip.miss(self.place):.2f} m from the goal"
