"""This module finds ways over a raster, for the simulator's own use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from skimage.graph import MCP_Geometric

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.grid import Raster


@dataclass(frozen=True, eq=False)
class Ways:
    """These are the ways over the cells of a raster whose `costs` are finite."""

    raster: Raster
    costs: Floats

    def nearest(self, point: ArrayLike) -> tuple[int, int]:
        """Return the row and column of the nearest cell that a way may use."""
        cells = np.argwhere(np.isfinite(self.costs))
        offsets = cells + 0.5 - self.raster.to_cells(point)[::-1]
        row, column = cells[np.einsum("ij,ij->i", offsets, offsets).argmin()].tolist()
        return row, column

    def between(self, start: ArrayLike, end: ArrayLike) -> Floats | None:
        """Return the cheapest way (n, 2) between the cells nearest to two points, if any."""
        search, last = MCP_Geometric(self.costs), self.nearest(end)
        if np.isinf(search.find_costs([self.nearest(start)], [last])[0][last]):
            return None
        return self.raster.centres(*np.transpose(search.traceback(last)))


def robot_way(space: DrivableSpace, start: Point, goal: Point) -> Floats | None:
    """Return a short way (n, 2) for the robot, which shuns narrows, or None if it has none."""
    try:
        end = space.goal_point(*goal, start)
    except InputError:
        return None
    joined = np.isin(space.parts, space.parts_near(*start))
    joined &= space.parts == space.parts[Ways(space.raster, _costs(space, joined)).nearest(end)]
    return Ways(space.raster, _costs(space, joined)).between(start, end)


def _costs(space: DrivableSpace, usable: ArrayLike) -> Floats:
    return np.where(usable, np.where(space.distance < space.robot.comfort, 2.0, 1.0), np.inf)
