"""This module draws a policy graph or a controller as a ring."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from pomdp_planners.models.labels import Labels
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.models import category_colour
from pomdp_planners.plots.palette import POLICY

MOST_NODES, MOST_LABELS = 60, 60


def draw_ring(
    axes: Axes, actions: Floats, edges: Iterable[tuple[Any, ...]], observations: Labels
) -> None:
    """Draw each node as a pie of its chances `actions` (N, A), and the edges among those nodes.

    An edge is a node, an observation, the next node and its chance.
    """
    count = len(actions)
    places, radius = 1j * np.exp(-2j * np.pi * np.arange(count) / count), min(0.09, 2.4 / count)
    links = _links(edges, observations, count)
    for (node, to), names in links.items():
        start, end = places[node], places[to]
        middle = 0.65 * start + 0.35 * end - 0.068j * (end - start)
        if node == to:
            middle, loop = start * (1 + 3.2 * radius), start * (1 + 1.3 * radius)
            loop += 0.8 * radius * np.exp(1j * np.linspace(0, 2 * np.pi))
            axes.plot(loop.real, loop.imag, color=POLICY, linewidth=0.8, zorder=0)
        else:
            gap = radius * (end - start) / abs(end - start) * np.exp([-0.3j, 0.3j])
            ends = [(point.real, point.imag) for point in (start + gap[0], end - gap[1])]
            arrow = FancyArrowPatch(
                ends[0], ends[1], arrowstyle="-|>", connectionstyle="arc3,rad=0.15"
            )
            arrow.set(color=POLICY, mutation_scale=12, linewidth=0.8)
            axes.add_patch(arrow)
        if len(links) <= MOST_LABELS:
            text = ", ".join(names if len(names) <= 3 else [*names[:3], "..."])
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(
                middle.real,
                middle.imag,
                text,
                size=8,
                ha="center",
                va="center",
                bbox=box,
                parse_math=False,
            )
    for node, (place, row) in enumerate(zip(places, actions, strict=True)):
        centre = (place.real, place.imag)
        colours = [category_colour(action) for action in np.flatnonzero(row).tolist()]
        axes.pie(row[row > 0], colors=colours, radius=radius, center=centre)
        axes.text(*centre, str(node), ha="center", va="center", size=125 * radius, color="white")
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")


def _links(
    edges: Iterable[tuple[Any, ...]], observations: Labels, count: int
) -> dict[tuple[int, int], list[str]]:
    """Label each pair of nodes with the observations that join them, and any uncertain chances."""
    every = [str(name)[:12] for name in observations]
    links: dict[tuple[int, int], list[str]] = {}
    for node, seen, to, chance in edges:
        if to < count:
            label = f"{every[seen]} {chance:.0%}" if chance < 0.95 else every[seen]
            links.setdefault((node, to), []).append(label)
    return {pair: ["any"] if names == every else names for pair, names in links.items()}
