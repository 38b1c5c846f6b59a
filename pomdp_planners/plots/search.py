"""A picture of a search."""

from __future__ import annotations

from matplotlib.figure import Figure

from pomdp_planners.arrays import Floats
from pomdp_planners.domains.navigation.policy import SolvedMap
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.plots.navigation import add_legend, draw_trajectory
from pomdp_planners.plots.palette import BELIEF, GOAL
from pomdp_planners.robot.search.person_belief import Sighting


def search_figure(
    solved: SolvedMap, trajectory: Floats, walk: Floats, seen: Sighting | None, title: str
) -> Figure:
    """The robot's true trajectory (n, 4) and the person's `walk` (m, 3), each with its time."""
    figure, axes = map_figure(solved.grid, solved.plan, title)
    draw_trajectory(axes, trajectory, solved.robot.radius)
    if len(walk):
        axes.plot(
            *walk[:, 1:].T, "o:", markevery=[-1], ms=14, color=BELIEF, label="person", zorder=4
        )
    if seen:
        axes.plot(seen.x, seen.y, "*", color=GOAL, ms=13, mec="white", label="reported", zorder=5)
    add_legend(figure)
    return figure
