"""This module draws a docking: the whole way, and the last metre close up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.canvas import legend_below
from pomdp_planners.plots.maps import draw_grid
from pomdp_planners.plots.navigation import draw_senses, draw_trajectory
from pomdp_planners.plots.palette import DOOR, GOAL, PATH
from pomdp_planners.robot.signals import Senses
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point

CLOSE = 0.9  # m to each side of the goal


def dock_figure(
    space: DrivableSpace,
    trajectory: Floats,
    goal: Point,
    readings: Sequence[Senses],
    outlines: Sequence[Floats],
    title: str,
) -> Figure:
    """Draw a docking, with the `outlines` of a plan's beliefs."""
    figure = Figure(figsize=(13, 6.2), layout="constrained")
    whole, close = figure.subplots(1, 2, width_ratios=(1.3, 1))
    for axes in (whole, close):
        draw_grid(axes, space.grid, None)
        axes.plot(*goal, "*", color=GOAL, ms=15, mec="white", label="goal", zorder=5)
    draw_trajectory(whole, trajectory, space.robot.body)
    close.plot(*trajectory[:, 1:3].T, color=PATH, linewidth=2, label="true path", zorder=4)
    draw_senses(close, trajectory, readings, space.robot.radius)
    if outlines:
        broken = np.vstack([np.vstack([outline, [np.nan] * 2]) for outline in outlines])
        close.plot(*broken.T, color=DOOR, linewidth=0.7, label="planned beliefs, 95%")
    close.set(xlim=(goal[0] - CLOSE, goal[0] + CLOSE), ylim=(goal[1] - CLOSE, goal[1] + CLOSE))
    whole.set_title(title, loc="left", parse_math=False)
    legend_below(figure, *close.get_legend_handles_labels())
    return figure
