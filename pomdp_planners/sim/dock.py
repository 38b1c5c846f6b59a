"""This module simulates and judges the task `dock`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.goal_scenes import GoalScene, GoalTruth
from pomdp_planners.sim.scene import Status, Trial, draw_places, flag
from pomdp_planners.sim.trip import Trip
from pomdp_planners.tasks.dock.solving import check_dock
from pomdp_planners.tasks.dock.task import DockFeedback, DockGoal
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GAPS = (0.08, 0.3)  # m from the docked robot to the nearest wall, for a random goal
DOCKING_SECONDS = 90.0  # on top of the time to navigate


class DockTruth(GoalTruth):
    """This truth allows more time than a drive's, and notes how long each plan took to solve."""

    def time_limit(self, episode: Episode) -> float:
        return super().time_limit(episode) + DOCKING_SECONDS

    def measures(self, episode: Episode) -> dict[str, Any]:
        controller = episode.task.controller
        return {"solve_seconds": controller.solve_seconds if controller else []}


@dataclass(kw_only=True, eq=False)
class DockScene(GoalScene):
    """This is a docking, by default near a wall. Its baseline goes straight in at the end."""

    task, outlined = "dock", "tube"
    # From the living room to the study's wall.
    demo_places: ClassVar = {"house": (Pose(4.6, 3.4, -1.2), (10.15, 2.6))}

    policy: str | None = flag("ddp (the default) or straight", "NAME", str)
    unmarked: bool | None = flag("the goal's detector sees no mark", sensors="minimal")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unmarked:
            self.override({"minimal.goal_detector": False})

    def places(
        self, rng: np.random.Generator, start: Pose | None, goal: Point | None
    ) -> tuple[Pose, Point]:
        space = self.maps.space
        start, anywhere = draw_places(space, rng, start, goal)
        if goal:
            check_dock(space, goal)
            return start, goal
        gaps, part = space.distance - space.robot.radius, space.parts_near(*anywhere)[0]
        rows, columns = np.nonzero((space.parts == part) & (gaps > GAPS[0]) & (gaps < GAPS[1]))
        if not len(rows):
            raise InputError("the map has no drivable place near a wall; give a --goal")
        chosen = rng.integers(len(rows))
        x, y = space.raster.centres(rows[chosen], columns[chosen]).tolist()
        return start, (x, y)

    def draw(self, rng: np.random.Generator) -> DockTruth:
        start, place = self.places(rng, self.start, self.goal)
        goal = DockGoal(Pose(*place), "straight" if self.baseline else self.policy or "")
        world_rng, robot_rng = rng.spawn(2)
        return DockTruth(start, goal, world_rng, robot_rng, self)

    def figures(self, trials: Sequence[Trial]) -> tuple[dict[str, Any], str]:
        errors = [trial.trip.miss(trial.label["goal"]) for trial in trials]  # the failures' too
        solves = [seconds for trial in trials for seconds in trial.measures["solve_seconds"]]
        median, most = np.percentile(errors, (50, 95)).tolist()
        figures = super().figures(trials)[0] | {
            "median_error": median,
            "error_p95": most,
            "plans": len(solves) / len(trials),
            "median_solve_seconds": float(np.median(solves)) if solves else None,
        }
        return figures, f"The median error is {median:.3f} m, and 95% are within {most:.3f} m."

    def status(self, feedback: DockFeedback) -> Status:
        phase = ("approaching", "solving", "docking")[feedback.phase]
        return f"{phase}: about {feedback.seconds_remaining:.0f} s to go", 0, None

    def report(self, truth: DockTruth, trip: Trip, result: Any) -> tuple[dict[str, Any], str]:
        miss = trip.miss(truth.place)
        return {"goal_distance": miss}, f"docked {miss:.3f} m from the goal"

    def picture(self, truth: DockTruth, trip: Trip, result: Any, title: str) -> Figure:
        from pomdp_planners.tasks.dock.picture import dock_figure

        return dock_figure(
            self.maps.space, trip.trajectory, truth.place, trip.senses, trip.outlines, title
        )


SCENE = DockScene
