"""This module finds the specks that SLAM leaves in a map under the robot's own body."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import BLOCKING, FREE, OccupancyGrid

OVERHANG = 0.1  # m by which a speck may stick out from under the body
MOST_SOLID = 0.025  # m^2 of occupied cells in a speck; more is a pillar or a piece of furniture


def specks_under(grid: OccupancyGrid, body: Footprint, pose: Pose) -> tuple[Ints, Ints]:
    """Return the rows and columns of the small islands that are not free and that the body touches.

    The robot stands there, so nothing else does.
    """
    if not all(map(math.isfinite, pose)) or grid.at(pose[:2], outside=1000) == 1000:
        return np.zeros(0, int), np.zeros(0, int)
    half = math.ceil((body.outer + OVERHANG) / grid.resolution) + 3
    corner = grid.to_cells(pose[:2]).astype(int)[::-1] - half
    rows, columns = np.indices((2 * half + 1,) * 2) + corner[:, None, None]
    points = grid.centres(rows, columns)
    cells, gaps = grid.at(points, outside=1000), body.gaps(pose.inverse().apply(points))
    islands = ndimage.label((cells < FREE) | (cells >= BLOCKING), np.ones((3, 3)))[0]
    corner_reach, found = grid.resolution / math.sqrt(2), np.zeros(islands.shape, bool)
    for number in np.unique(islands[(gaps < corner_reach) & (islands > 0)]):
        own = islands == number
        few = (cells[own] >= BLOCKING).sum() <= max(MOST_SOLID / grid.resolution**2, 1)
        if few and gaps[own].max() < max(OVERHANG, corner_reach) and cells[own].max() < 1000:
            found |= own
    return rows[found], columns[found]


def without_specks(grid: OccupancyGrid, body: Footprint, pose: Pose) -> OccupancyGrid:
    """Return the map with the specks under the body made free, or itself if there are none."""
    rows, columns = specks_under(grid, body, pose)
    if not len(rows):
        return grid
    cells = grid.cells.copy()
    cells[rows, columns] = FREE
    return replace(grid, cells=cells)
