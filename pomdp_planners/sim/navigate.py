"""This module simulates and judges the task `navigate`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.motion.arrival import Heading
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.near_walls import PathsNearWalls
from pomdp_planners.robot.driving.route_planners import ShortestRoutePlanner
from pomdp_planners.sim.base import SimOptions
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.faults import FaultInjector
from pomdp_planners.sim.goal_scenes import GoalScene, GoalTruth
from pomdp_planners.sim.scene import Status, Trial, draw_places, flag, subtask_status
from pomdp_planners.sim.trip import Trip
from pomdp_planners.solvers.base import Report
from pomdp_planners.tasks.navigate.task import (
    DRIVING,
    NavigateFeedback,
    NavigateGoal,
    NavigateResult,
    NavigateTask,
)
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose, wrap
from pomdp_planners.world.shortest import ShortestPaths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POLICIES = ("coastal", "shortest", "walls")
SHORT_LASER = 3.5  # m, as a TurtleBot 3's
TOUCH = 0.35  # m from its rim within which the rival `walls` keeps a robot with minimal sensors


@dataclass(eq=False)
class NavigateTruth(GoalTruth):
    """This truth also injects the scene's faults, drawn from `fault_rng`."""

    scene: NavigateScene
    fault_rng: np.random.Generator
    _faults: FaultInjector | None = None
    _carried_metres = 0.0  # from where the robot was put down to the goal

    def step(self, episode: Episode) -> None:
        scene, navigator = self.scene, episode.task.navigator
        if navigator and (scene.carry or scene.boxes):
            self._faults = self._faults or FaultInjector(
                scene.maps,
                episode.base,
                self.place,
                self.fault_rng,
                carry=bool(scene.carry),
                boxes=scene.boxes or 0,
            )
            self._faults.step(navigator)
            if self._faults.carried_to and not self._carried_metres:
                self._carried_metres = scene.shortest(self._faults.carried_to, self.place)

    def mistake(self, trip: Trip, result: Any) -> str:
        askew = abs(wrap(trip.trajectory[-1, 3] - self.goal.pose.yaw))
        if 0 < self.goal.yaw_tolerance < askew:
            return f"it stopped {askew:.2f} rad off the goal's heading"
        return super().mistake(trip, result)

    def time_limit(self, episode: Episode) -> float:
        extra = 5 * self._carried_metres / self.scene.maps.robot.max_speed
        return super().time_limit(episode) + extra

    def measures(self, episode: Episode) -> dict[str, Any]:
        navigator = episode.task.navigator
        return {
            "shortest": self.shortest,
            "replan_seconds": navigator.replan_seconds if navigator else [],
            "boxes": self._faults.dropped if self._faults else 0,
        }


@dataclass(kw_only=True, eq=False)
class NavigateScene(GoalScene):
    """This is a drive to a goal. Its baseline takes the shortest path from the likeliest pose."""

    task = "navigate"
    demo_places: ClassVar = {
        "house": (Pose(4.7, 7.85, 0.4), (14.1, 7.9)),  # from the kitchen to the bed's far side
        "hall": (
            Pose(2.0, 5.0, 0.0),
            (27.0, 4.5),
        ),  # from the counter to the floor before the stage
    }

    policy: str | None = flag(
        "coastal (the default), or the rivals shortest and walls", "NAME", str, in_demo=False
    )
    heading: float | None = flag("to arrive at, in radians", "YAW", sensors="lidar")
    carry: bool | None = flag(
        "carry the robot to another room on its way", sensors="lidar", in_demo=False
    )
    boxes: int | None = flag(
        "drop up to so many on its path", "N", int, 0, 1000, sensors="lidar", in_demo=False
    )
    _longest = 0.0  # of the demo's estimates of the time left

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.policy and self.policy not in POLICIES:
            hint = suggest(self.policy, POLICIES)
            raise InputError(f"unknown navigation policy '{self.policy}'; {hint}")
        self.baseline |= self.policy in POLICIES[1:]

    def for_demo(self, map_name: str, rng: np.random.Generator) -> GoalScene:
        """The hall is shown with a short laser, unless a range is given."""
        scene, given = (
            super().for_demo(map_name, rng),
            "sim.laser_range" in self.parameters["sim_base"],
        )
        return (
            replace(scene, laser_range=SHORT_LASER) if map_name == "hall" and not given else scene
        )

    def places(
        self, rng: np.random.Generator, start: Pose | None, goal: Point | None
    ) -> tuple[Pose, Point]:
        return draw_places(self.maps.space, rng, start, goal, self._heading)

    def draw(self, rng: np.random.Generator) -> NavigateTruth:
        start, goal = self.places(rng, self.start, self.goal)
        world_rng, robot_rng = rng.spawn(2)
        yaw, tolerance, _ = self._heading or (0.0, 0.0, False)
        return NavigateTruth(
            start, NavigateGoal(Pose(*goal, yaw), tolerance), world_rng, robot_rng, self, rng
        )

    def prepare(self, progress: Report | None = None) -> None:
        if not self.baseline:
            super().prepare(progress)

    def make_task(self, goal: NavigateGoal, context: Context) -> NavigateTask:
        task, place = NavigateTask(goal, context, 0.0), goal.pose[:2]
        if self.baseline:
            end, speed = self.maps.space.goal_point(*place), self.maps.robot.max_speed
            shortest = ShortestRoutePlanner(self._rival_paths, end, speed)
            task.controller = task.drive_by(context.navigator(shortest, place))
        return task

    def figures(self, trials: Sequence[Trial]) -> tuple[dict[str, Any], str]:
        lengths = [(t.trip.length, t.measures["shortest"]) for t in trials if t.success]
        ratios = [driven / shortest for driven, shortest in lengths if shortest > 0]
        replans = [seconds for trial in trials for seconds in trial.measures["replan_seconds"]]
        ratio = float(np.median(ratios)) if ratios else None
        figures = super().figures(trials)[0] | {
            "median_path_ratio": ratio,
            "recoveries": sum(trial.result.recoveries for trial in trials),
            "boxes": sum(trial.measures["boxes"] for trial in trials),
            "replan_p95_seconds": float(np.percentile(replans, 95)) if replans else None,
        }
        return figures, f"The median path is {ratio:.2f} times the shortest." if ratio else ""

    def status(self, feedback: NavigateFeedback) -> Status:
        if feedback.phase != DRIVING:
            return subtask_status(feedback)
        left = feedback.seconds_remaining
        self._longest = longest = max(self._longest, left)
        return f"driving: {feedback.room}, about {left:.0f} s to go", longest - left, longest

    def report(
        self, truth: NavigateTruth, trip: Trip, result: NavigateResult
    ) -> tuple[dict[str, Any], str]:
        fields = {"path_length": trip.length, "goal_distance": trip.miss(truth.place)}
        if math.isfinite(result.deviation):
            fields |= {"deviation": result.deviation, "arrival_chance": result.arrival_chance}
        return fields, f"reached the goal: {trip.length:.1f} m in {result.navigation_seconds:.0f} s"

    def picture(self, truth: NavigateTruth, trip: Trip, result: Any, title: str) -> Figure:
        from pomdp_planners.plots.navigation import drive_figure

        # The server has cached the subtasks, and one seed gives one policy: the one it gave.
        end = self.maps.space.goal_point(*truth.place, truth.start[:2])
        policy = self.maps.policy_for(*end, whole=False)
        policy.solve_along(trip.trajectory[:, 1:3])
        return drive_figure(policy, trip.trajectory, truth.place, title, trip.senses, trip.beliefs)

    @property
    def _heading(self) -> Heading | None:
        tolerance = self.maps.robot.yaw_tolerance
        return None if self.heading is None else Heading(self.heading, tolerance, required=True)

    @cached_property
    def _rival_paths(self) -> ShortestPaths | PathsNearWalls:
        space, robot = self.maps.space, self.maps.robot
        if self.policy != "walls":
            return ShortestPaths(space.raster, space.mask)
        reach = self.parameters["sim_base"].options("sim", SimOptions).laser_range
        reach = robot.radius + TOUCH if robot.minimal_sensors else reach
        return PathsNearWalls(
            self.maps.solved.lattice, space.clearance.walls, reach, robot.max_speed
        )


SCENE = NavigateScene
