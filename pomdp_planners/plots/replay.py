"""This module draws a tracked recording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pomdp_planners.plots.canvas import legend_below
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.plots.palette import BELIEF, DOOR, GOAL, PATH, START
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid

JUMP = 2.0  # m between two poses that no line joins


def replay_figure(
    grid: OccupancyGrid, track: Sequence[tuple[Pose, str]], last: PoseBelief, title: str
) -> Figure:
    """Return a picture of `track`: the heaviest hypothesis and the status at some of the scans."""
    figure, axes = map_figure(grid, None, title)
    points, statuses = np.array([pose[:2] for pose, _ in track]), np.array([s for _, s in track])
    sure = statuses == "localised"
    joined = sure & (np.hypot(*np.diff(points, axis=0, prepend=points[:1]).T) < JUMP)
    axes.plot(*np.where(joined[:, None], points, np.nan).T, color=PATH, lw=1.2, label="localised")
    for status, colour in (("ambiguous", DOOR), ("lost", GOAL)):
        if status in statuses:
            axes.plot(*points[statuses == status].T, ".", color=colour, ms=5, label=status)
    axes.plot(*points[0], "o", color=START, ms=9, mec="white", label="first")
    for number, (weight, pose, _) in enumerate(last.hypotheses):
        label = None if number else "last hypotheses"
        axes.plot(pose.x, pose.y, "*", color=BELIEF, ms=6 + 11 * weight, mec="white", label=label)
    legend_below(figure)
    return figure
