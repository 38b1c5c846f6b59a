"""This module puts legends outside the axes, which Ubuntu 24.04's Matplotlib 3.6 cannot do."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure


def legend_below(figure: Figure, *entries: Any) -> None:
    """Add a legend in a row under the axes, and shrink them to make space for it."""
    legend = figure.legend(*entries, loc="lower center", ncols=6, frameon=False)
    top = legend.get_window_extent().y1 / figure.bbox.height
    figure.set_layout_engine("constrained", rect=(0, top, 1, 1 - top))


def legend_beside(figure: Figure, **options: Any) -> None:
    """Add a legend to the right of the axes, and shrink them to make space for it."""
    left = figure.legend(loc="upper right", **options).get_window_extent().x0 / figure.bbox.width
    figure.set_layout_engine("constrained", rect=(0, 0, left, 1))
