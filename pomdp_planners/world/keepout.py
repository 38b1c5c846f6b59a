"""This module lays a keep-out mask in Nav2's format over a map."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.grid import OCCUPIED, OccupancyGrid
from pomdp_planners.world.map_files import load_map

GRAZING = 1e-3  # of a cell: a smaller overlap is rounding


def load_keepout(path: str | Path) -> OccupancyGrid:
    """Read a mask's YAML file and its image, which are as a map's."""
    try:
        return load_map(Path(path).expanduser(), keep_unknown=False)
    except InputError as error:
        raise InputError(f"the keep-out mask {error}") from error


def with_keepout(grid: OccupancyGrid, *masks: OccupancyGrid | None) -> OccupancyGrid:
    """Return the map with the masks' zones added: every free cell that a cell of 100 overlaps.

    As in Nav2, a mask's lower values and its unknown cells forbid nothing.
    """
    if not any(masks):
        return grid
    zones = np.zeros_like(grid.free) if grid.keepout is None else grid.keepout.copy()
    for mask in filter(None, masks):
        x, y, yaw = grid.origin.inverse().compose(mask.origin)
        corner = np.array([x, y]) / grid.resolution
        # A turned cell is covered by the boxes round its parts, which must therefore be small.
        side = mask.resolution / grid.resolution
        parts = min(math.ceil(side - GRAZING), 64) if abs(math.sin(2 * yaw)) > 1e-9 else 1
        _mark(zones, mask.cells >= OCCUPIED, corner, yaw, side, max(parts, 1))
    zones &= grid.free
    return replace(grid, keepout=zones) if zones.any() else grid


@kernel
def _mark(zones: Mask, lethal: Mask, corner: Floats, yaw: float, side: float, parts: int) -> None:
    cos, sin = side * math.cos(yaw), side * math.sin(yaw)
    half = max((abs(cos) + abs(sin)) / (2 * parts) - GRAZING, 0.0)
    for row in range(lethal.shape[0]):
        for column in range(lethal.shape[1]):
            for part in range(parts * parts if lethal[row, column] else 0):
                a, b = column + (part % parts + 0.5) / parts, row + (part // parts + 0.5) / parts
                u, v = corner[0] + cos * a - sin * b, corner[1] + sin * a + cos * b
                left, right = max(u - half, 0), min(u + half + 1, zones.shape[1])
                for i in range(int(max(v - half, 0)), int(min(v + half + 1, zones.shape[0]))):
                    for j in range(int(left), int(right)):
                        zones[i, j] = True
