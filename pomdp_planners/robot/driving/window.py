"""This module searches a part of the floor cell by cell, with the obstacles that are on it now."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.world.drivable import EIGHT_CONNECTED
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

SLACK = 0.01  # m of the safety margin that a way may use

Cell = tuple[Any, Any]  # a row and a column, or arrays of them


class Window:
    """A `Window` is a raster between two corners, with each cell's place and clearance, `gaps`."""

    def __init__(
        self, low: Floats, high: Floats, clearance: LiveClearance, robot: RobotSpec
    ) -> None:
        self._robot, self._spacing = robot, min(robot.radius / 3, 0.1)
        shape = np.ceil((high - low) / self._spacing).astype(int)[::-1]
        self._raster = Raster(np.zeros(shape, np.int8), self._spacing, Pose(*low))
        self.places = self._raster.centres(*np.indices(shape.tolist()))
        self.gaps = clearance.of(self.places)

    def cells(self, points: Floats) -> Cell:
        """Return the cells of points (..., 2), or the nearest ones."""
        last = np.array(self.gaps.shape[::-1]) - 1
        columns, rows = self._raster.to_cells(points).clip(0, last).astype(int).T
        return rows, columns

    def reachable(self, start: Cell, allowed: Mask | bool = True) -> Mask:
        """Return the cells that the robot can get to. It may leave a place that is too tight."""
        needed, gaps = self._robot.clearance, self.gaps
        free, reach = gaps >= needed - SLACK, math.ceil(2 * needed / self._spacing)
        leaving = tuple(slice(max(middle - reach, 0), middle + reach + 1) for middle in start)
        free[leaving] |= gaps[leaving] >= max(float(gaps[start]) - SLACK, SLACK)
        free &= allowed
        free[start] = True
        parts = ndimage.label(free, EIGHT_CONNECTED)[0]
        return parts == parts[start]

    def search(self, free: Mask) -> Any:
        """Return scikit-image's search for the ways of least time through the free cells."""
        from skimage.graph import MCP_Geometric

        return MCP_Geometric(np.where(free, self._spacing / self._robot.speed_at(self.gaps), -1))

    def way(self, search: Any, end: Cell) -> Floats:
        """Return the points (n, 2) after the start on the way to a cell that a search has found."""
        cells = np.array(search.traceback(end))
        return self._raster.centres(*np.vstack([cells[2:-1:2], cells[-1:]]).T)
