"""This module draws an exposure or a rescue."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.canvas import legend_below
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.plots.navigation import draw_trajectory
from pomdp_planners.plots.palette import DOOR, GOAL, PATH, START
from pomdp_planners.tasks.mission.scenario import TASKS
from pomdp_planners.tasks.mission.terrain import Terrain


def mission_figure(terrain: Terrain, paths: Sequence[Floats], title: str) -> Figure:
    """Return a figure of every possible goal and site, with many paths (n, 2 or more)."""
    figure, axes = map_figure(terrain.space.grid, None, title)
    draw_missions(axes, terrain, paths)
    legend_below(figure)
    return figure


def draw_missions(axes: Axes, terrain: Terrain, paths: Sequence[Floats]) -> None:
    """Draw every possible goal and site, the start and the paths, on a map's axes."""
    _draw_scenario(axes, terrain, None)
    for path in paths:
        axes.plot(*path[:, :2].T, color=PATH, linewidth=1.6, alpha=max(0.05, 3 / (len(paths) + 2)))
    if start := terrain.scenario.start:
        axes.plot(start.x, start.y, "o", color=START, ms=9, mec="white", label="start", zorder=5)


def run_figure(terrain: Terrain, case: int, trajectory: Floats, title: str) -> Figure:
    """Return a figure of one drive, in which what was really there is filled in."""
    figure, axes = map_figure(terrain.space.grid, None, title)
    _draw_scenario(axes, terrain, case)
    draw_trajectory(axes, trajectory, terrain.space.robot.body)
    legend_below(figure)
    return figure


def _draw_scenario(axes: Axes, terrain: Terrain, case: int | None) -> None:
    scenario, options = terrain.scenario, terrain.scenario.options
    every = range(len(scenario.goals)), range(len(scenario.sites))
    goals, sites = every if case is None else ([scenario.cases[case][0]], scenario.cases[case][1])
    for site in sites if terrain.polygons else ():
        shade = 0.25 if case is not None else 0.3 / np.sqrt(len(sites) + 1)
        axes.add_patch(Polygon(terrain.polygons[site], color=DOOR, alpha=shade, linewidth=0))
    goal_name = "goals" if len(scenario.goals) > 1 else "goal"
    for name, places, real, radius, colour in (
        (goal_name, scenario.goals, goals, options.goal_radius, GOAL),
        (TASKS[scenario.task], scenario.sites, sites, options.radius, DOOR),
    ):
        for number, place in enumerate(places):
            label = name if number == min(real, default=0) else None
            disc = Circle(place, radius, color=colour, alpha=0.55, fill=number in real, label=label)
            axes.add_patch(disc)
