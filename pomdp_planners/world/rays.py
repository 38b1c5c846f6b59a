"""This module casts rays and tests a disc for contact, exactly, on the grid's own cells."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import compiled
from pomdp_planners.world.grid import OccupancyGrid


def cast_rays(grid: OccupancyGrid, points: ArrayLike, angles: ArrayLike, reach: float) -> Floats:
    """Return the ranges (n, m) from points (n, 2) along world angles (m,).

    A ray stops at a cell that is not free, or the map's edge. Beyond `reach` it gives infinity.
    """
    starts = grid.to_cells(np.reshape(points, (-1, 2)))
    local = np.asarray(angles, float) - grid.origin.yaw
    return _cast(grid.free, starts, local, reach / grid.resolution) * grid.resolution


def cast_beams(grid: OccupancyGrid, points: Floats, angles: Floats, reach: float) -> Floats:
    """Return the range (n,) from each point (n, 2) along its own world angle (n,)."""
    starts, local = grid.to_cells(points), angles - grid.origin.yaw
    return _cast_each(grid.free, starts, local, reach / grid.resolution) * grid.resolution


def visibility_polygons(grid: OccupancyGrid, points: Floats, rays: int, reach: float) -> Floats:
    """Return the outline (n, rays, 2) of what is in sight and in reach of each point (n, 2)."""
    angles = np.linspace(0, math.tau, rays, endpoint=False)
    ranges = np.minimum(cast_rays(grid, points, angles, reach), reach)
    return points[:, None] + ranges[..., None] * np.column_stack([np.cos(angles), np.sin(angles)])


def touches(grid: OccupancyGrid, x: float, y: float, radius: float) -> bool:
    """Return whether a disc overlaps a cell that is not free, or the map's edge."""
    u, v = grid.to_cells((x, y))
    return bool(_overlaps(grid.free, u, v, radius / grid.resolution))


@compiled
def _is_free(free: Mask, row: int, column: int) -> bool:
    return 0 <= row < free.shape[0] and 0 <= column < free.shape[1] and free[row, column]


@compiled
def _cast(free: Mask, starts: Floats, angles: Floats, reach: float) -> Floats:
    """Walk from cell edge to cell edge (Amanatides and Woo 1987), in units of cells."""
    ranges = np.empty((len(starts), len(angles)))
    for j, angle in enumerate(angles):
        du, dv = math.cos(angle), math.sin(angle)
        across, up = 1 / max(abs(du), 1e-12), 1 / max(abs(dv), 1e-12)
        for i in range(len(starts)):
            u, v = starts[i]
            column, row = math.floor(u), math.floor(v)
            next_column = across * (column + 1 - u if du >= 0 else u - column)
            next_row = up * (row + 1 - v if dv >= 0 else v - row)
            travelled = 0.0
            while travelled <= reach and _is_free(free, row, column):
                if next_column < next_row:
                    travelled, next_column = next_column, next_column + across
                    column += 1 if du >= 0 else -1
                else:
                    travelled, next_row = next_row, next_row + up
                    row += 1 if dv >= 0 else -1
            ranges[i, j] = travelled if travelled <= reach else np.inf
    return ranges


@compiled
def _cast_each(free: Mask, starts: Floats, angles: Floats, reach: float) -> Floats:
    ranges = np.empty(len(starts))
    for i in range(len(starts)):
        ranges[i] = _cast(free, starts[i : i + 1], angles[i : i + 1], reach)[0, 0]
    return ranges


@compiled
def _overlaps(free: Mask, u: float, v: float, radius: float) -> bool:
    for row in range(math.floor(v - radius), math.floor(v + radius) + 1):
        for column in range(math.floor(u - radius), math.floor(u + radius) + 1):
            if not _is_free(free, row, column):
                du, dv = max(column - u, u - column - 1, 0), max(row - v, v - row - 1, 0)
                if math.hypot(du, dv) < radius:
                    return True
    return False
