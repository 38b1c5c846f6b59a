"""This module draws a map with its rooms and doors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.plots.palette import DOOR, GOAL, INK, SOLID, room_colours
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid

KEEPOUT_ALPHA = 0.4
MAX_LABELS = 40


def map_figure(grid: OccupancyGrid, plan: FloorPlan | None, title: str) -> tuple[Figure, Axes]:
    """Return a figure of the map, cropped to its free space, to draw on and to save."""
    low, high = _bounds(grid)
    width, height = (high - low) * 10 / max(high - low)
    figure = Figure(figsize=(max(width, 6.5) + 0.8, height + 1.5), layout="constrained")
    axes = figure.add_subplot()
    draw_grid(axes, grid, plan)
    axes.set_title(title, loc="left", parse_math=False)
    return figure, axes


def draw_grid(axes: Axes, grid: OccupancyGrid, plan: FloorPlan | None) -> None:
    """Draw a map on the axes. With a `plan`, tint and name its rooms and mark its doors."""
    low, high = _bounds(grid)
    axes.set_facecolor(SOLID)
    shades = np.where(grid.cells >= BLOCKING, -2, -3)
    shades[grid.free] = _rooms_of(grid.centres(*np.nonzero(grid.free)), plan) if plan else -1
    tints = room_colours(plan) if plan else []
    colours = (255 * to_rgba_array([*tints, SOLID, INK, "white"])).astype(np.uint8)
    x, y, yaw = grid.origin
    image = axes.imshow(
        colours[shades],
        origin="lower",
        extent=(0, shades.shape[1], 0, shades.shape[0]),
        transform=Affine2D().scale(grid.resolution).rotate(yaw).translate(x, y) + axes.transData,
        interpolation="nearest",
    )
    if grid.keepout is not None:
        _draw_keepout(axes, grid.keepout, image)
    if plan:
        _name_rooms(axes, plan)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal")


def _draw_keepout(axes: Axes, zones: Mask, under: AxesImage) -> None:
    shade = (255 * to_rgba_array(["none", GOAL], [0, KEEPOUT_ALPHA])).astype(np.uint8)
    placed: dict[str, Any] = {"extent": under.get_extent(), "transform": under.get_transform()}
    axes.imshow(shade[zones.view(np.uint8)], origin="lower", interpolation="nearest", **placed)
    axes.fill([], [], color=GOAL, alpha=KEEPOUT_ALPHA, label="keep out")


def _bounds(grid: OccupancyGrid) -> tuple[Floats, Floats]:
    shown = grid.centres(*np.nonzero(grid.free if grid.free.any() else np.ones_like(grid.free)))
    return shown.min(axis=0) - 0.5, shown.max(axis=0) + 0.5


def _rooms_of(points: Floats, plan: FloorPlan) -> Ints:
    """Return each point's room, widening the raster: in older files it stops short of walls."""
    cells = plan.room_labels.cells
    widened = np.where(cells >= 0, cells, ndimage.grey_dilation(cells, 3))
    return replace(plan.room_labels, cells=widened).at(points, outside=-1)


def _name_rooms(axes: Axes, plan: FloorPlan) -> None:
    for number, door in enumerate(plan.doors):
        label = None if number else "door"
        axes.plot(*np.transpose(door.ends), color=DOOR, linewidth=1.8, label=label)
    crowded = len(plan.rooms) > MAX_LABELS
    for room in plan.rooms:
        name = room.name.removeprefix("room ") if crowded else room.name
        size = 6 if crowded else 10
        text = axes.text(*room.centre, name, ha="center", va="center", size=size, parse_math=False)
        text.set(color=INK, zorder=6, path_effects=[withStroke(linewidth=3, foreground="white")])
