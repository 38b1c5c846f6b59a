"""This module adds what the map does not show to a picture: changes to the world, and people."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.canvas import legend_below
from pomdp_planners.plots.palette import CHANGES, WALKER

NAMES = {"moved": "moved", "vacated": "was here", "added": "added", "shut": "shut door"}


def draw_lived_in(
    figure: Figure, changes: Sequence[tuple[str, list[Floats]]], people: Sequence[Floats]
) -> None:
    """Draw each kind of change's outlines (n, 2), and each person's rows (m, 3) of time, x, y."""
    if not changes and not people:
        return
    for axes in figure.axes:
        unnamed = dict(NAMES)
        for kind, outlines in changes:
            face, line = ("white", ":") if kind == "vacated" else (CHANGES[kind], "-")
            for outline in outlines:
                order, name = 2 if kind == "vacated" else 2.5, unnamed.pop(kind, None)
                axes.fill(*outline.T, fc=face, ec=CHANGES[kind], ls=line, zorder=order, label=name)
        for number, rows in enumerate(people):
            name = None if number else "people"
            axes.plot(*rows.T[1:], "o-", markevery=[-1], color=WALKER, lw=1, ms=8, label=name)
    for legend in list(figure.legends):
        legend.remove()
    legend_below(figure, *figure.axes[-1].get_legend_handles_labels())
