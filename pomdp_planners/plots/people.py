"""This module draws a search or a pursuit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.legends import legend_below
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.plots.navigation import draw_trajectory
from pomdp_planners.plots.palette import BELIEF, GOAL
from pomdp_planners.robot.driving.policy import SolvedMap
from pomdp_planners.robot.people.detections import Sighting

MOST_STATEMENTS = 12


def search_figure(
    solved: SolvedMap,
    trajectory: Floats,
    walk: Floats,
    seen: Sighting | None,
    title: str,
    statements: Sequence[tuple[float, str]] = (),
) -> Figure:
    """Return a picture of the robot's trajectory (n, 4) and the person's `walk` (m, 3).

    The first column of each is the time. Each statement is written where the robot heard it.
    """
    figure, axes = map_figure(solved.grid, solved.plan, title)
    draw_trajectory(axes, trajectory, solved.robot.radius)
    if len(walk):
        axes.plot(
            *walk[:, 1:].T, "o:", markevery=[-1], ms=14, color=BELIEF, label="person", zorder=4
        )
    if seen:
        axes.plot(seen.x, seen.y, "*", color=GOAL, ms=13, mec="white", label="reported", zorder=5)
    for number, (stamp, text) in enumerate(statements[-MOST_STATEMENTS:]):
        axes.annotate(
            text,
            tuple(trajectory[np.abs(trajectory[:, 0] - stamp).argmin(), 1:3]),
            (14, 14 * (1 + number % 3)),
            textcoords="offset points",
            fontsize=8,
            bbox={"boxstyle": "round", "fc": "white", "ec": BELIEF},
            arrowprops={"arrowstyle": "-", "color": BELIEF},
            parse_math=False,
            zorder=6,
        )
    legend_below(figure)
    return figure
