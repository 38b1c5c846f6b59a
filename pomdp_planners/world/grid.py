"""This module holds rasters that are placed in the world, and the occupancy grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats, Ints, Mask, fingerprint
from pomdp_planners.world.geometry import Pose

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
# Graded cells (`scale` and `raw` maps) are drivable below this occupancy.
BLOCKING = 50


@dataclass(frozen=True, eq=False)
class Raster:
    """A `Raster` has square cells (rows, columns), from `origin`, its lower left corner."""

    cells: Ints
    resolution: float
    origin: Pose

    def to_cells(self, points: ArrayLike) -> Floats:
        """Return world points (..., 2) as fractional (column, row), measured from the origin."""
        return self.origin.inverse().apply(points) / self.resolution

    def centres(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Return the world positions (..., 2) of the centres of cells."""
        cells = np.stack([np.asarray(columns), np.asarray(rows)], axis=-1)
        return self.origin.apply((cells + 0.5) * self.resolution)

    def at(self, points: ArrayLike, outside: int) -> Ints:
        """Return the cell values (...) under world points (..., 2), or `outside` off the edge."""
        cells = self.to_cells(points)
        inside = np.all((cells >= 0) & (cells < self.cells.shape[::-1]), axis=-1)
        index = np.where(inside[..., None], cells, 0).astype(np.intp)
        return np.where(inside, self.cells[index[..., 1], index[..., 0]], np.intp(outside))


@dataclass(frozen=True, eq=False)
class OccupancyGrid(Raster):
    """An `OccupancyGrid` is a map with ROS's values: 0 (free) to 100 (occupied), -1 if unknown.

    `keepout` marks the free cells that the robot must keep out of. No sensor can tell them.
    """

    keepout: Mask | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.cells) != 2 or not np.size(self.cells):
            raise InputError(f"a map needs rows and columns, not the shape {np.shape(self.cells)}")
        if not 0 < self.resolution < math.inf:
            raise InputError(f"a map's resolution must be positive, not {self.resolution}")
        if not all(map(math.isfinite, self.origin)):
            raise InputError(f"a map's origin must be finite, not {tuple(self.origin)}")
        # A map must be the same after a trip through ROS, with its float32 and its quaternion.
        x, y, yaw = self.origin
        x, y, yaw = (round(float(v), 9) + 0.0 for v in (x, y, math.remainder(yaw, math.tau)))
        object.__setattr__(self, "origin", Pose(x, y, math.pi if abs(yaw) > math.pi else yaw))
        object.__setattr__(self, "resolution", float(f"{np.float32(self.resolution):.6g}"))
        object.__setattr__(self, "cells", np.array(self.cells, np.int8, order="C"))

    @cached_property
    def free(self) -> Mask:
        """Return the mask of the cells where a robot can be. Unknown space is not drivable."""
        return (self.cells >= FREE) & (self.cells < BLOCKING)

    @cached_property
    def fingerprint(self) -> str:
        """Return a hash of the cells and their placement, which identifies the map."""
        zones = () if self.keepout is None else (self.keepout,)
        return fingerprint(self.cells, self.resolution, tuple(self.origin), *zones)
