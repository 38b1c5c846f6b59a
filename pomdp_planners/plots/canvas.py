"""This module holds what all pictures share: their legends, and saving them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.legend import Legend

from pomdp_planners.errors import InputError


def legend_below(figure: Figure, *entries: Any) -> None:
    """Add a legend in a row under the axes, and shrink them to make space for it.

    Ubuntu 24.04's Matplotlib 3.6 cannot itself put a legend outside the axes.
    """
    legend = figure.legend(*entries, loc="lower center", ncols=6, frameon=False)
    top = legend.get_window_extent().y1 / figure.bbox.height
    figure.set_layout_engine("constrained", rect=(0, top, 1, 1 - top))


def make_room_beside(figure: Figure, legend: Legend) -> None:
    """Shrink the axes to make space for a legend at the figure's right edge."""
    left = legend.get_window_extent().x0 / figure.bbox.width
    figure.set_layout_engine("constrained", rect=(0, 0, left, 1))


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the path's suffix, making its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the picture cannot be written: {error}") from error
