"""This module gives the distance from any point to the edge of free space."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import compiled, kernel, uint32
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid, Raster

SPACING = 0.025  # interpolation errs by about spacing^2 / (8 distance) round a corner
MAX_SAMPLES = 16_000_000  # a larger map is sampled more coarsely, down to its own cells
BORDER = 3  # cells of solid kept around the free space

# For kernels: the samples, and (x, y, cos yaw, sin yaw, spacing) of the first one.
Field: TypeAlias = tuple[Floats, tuple[float, float, float, float, float]]


class Clearance:
    """A `Clearance` is the signed distance to the nearest cell that is not free, negative in one.

    Cells count as squares, not as points. The samples lie on cell corners and between them, where
    a distance transform is exact, and are interpolated bilinearly.
    """

    def __init__(self, grid: OccupancyGrid, walls: Clearance | None = None) -> None:
        """If keep-out zones are drawn into `grid`, `walls` is the clearance without them."""
        self.grid, self._walls = grid, walls
        (rows, columns), *_ = ndimage.find_objects(grid.free.view(np.int8)) or [np.s_[0:1, 0:1]]
        free = np.pad(grid.free[rows, columns], BORDER)
        parts = max(1, min(round(grid.resolution / SPACING), math.isqrt(MAX_SAMPLES // free.size)))
        fine = np.pad(free.repeat(parts, axis=0).repeat(parts, axis=1), 1)
        spacing = grid.resolution / parts
        samples = ndimage.distance_transform_edt(_inner_corners(fine)).astype(np.float32)
        if free.any():
            samples -= ndimage.distance_transform_edt(_inner_corners(~fine))
        samples *= spacing
        shift = [(axis.start - BORDER) * grid.resolution for axis in (columns, rows)]
        self._corner = corner = grid.origin.compose(Pose(*shift))
        placement = (corner.x, corner.y, math.cos(corner.yaw), math.sin(corner.yaw), spacing)
        self.field: Field = (samples, placement)

    @property
    def walls(self) -> Clearance:
        """This is the clearance of the physical map alone, which explains a laser's returns."""
        return self._walls or self

    def at(self, x: float, y: float) -> float:
        """Return the clearance of one world point, in metres."""
        return float(distance_and_gradient(self.field, x, y)[0])

    def of(self, points: ArrayLike) -> Floats:
        """Return the clearance (...) of world points (..., 2)."""
        points = np.asarray(points, float)
        flat = np.ascontiguousarray(points.reshape(-1, 2))
        return _distances(self.field, flat).reshape(points.shape[:-1])

    def resample(self, spacing: float) -> tuple[Raster, Floats]:
        """Return a raster of free space, centred on the map's cell corners, and its clearance."""
        samples, (*_, sample_spacing) = self.field
        shape = [int((n - 1) * sample_spacing / spacing) + 1 for n in samples.shape]
        origin = self._corner.compose(Pose(-spacing / 2, -spacing / 2))
        blank = Raster(np.zeros(shape, np.int8), spacing, origin)
        values = self.of(blank.centres(*np.indices(shape, np.int32)))
        return Raster((values > 1e-6).view(np.int8), spacing, origin), values


def _inner_corners(mask: Mask) -> Mask:
    return mask[1:, 1:] & mask[:-1, 1:] & mask[1:, :-1] & mask[:-1, :-1]


@kernel
def distance_and_gradient(field: Field, x: float, y: float) -> tuple[float, float, float]:
    """Return the clearance at a world point, and its derivatives by x and y."""
    samples, (x0, y0, cos, sin, spacing) = field
    cos, sin = cos / spacing, sin / spacing
    u, v = cos * (x - x0) + sin * (y - y0), cos * (y - y0) - sin * (x - x0)
    if not (0 <= u < samples.shape[1] - 1 and 0 <= v < samples.shape[0] - 1):
        return -1e3, 0.0, 0.0
    column, row, one = uint32(u), uint32(v), uint32(1)  # unsigned, so that no index is wrapped
    u, v = u - column, v - row
    low = samples[row, column + one] - samples[row, column]
    high = samples[row + one, column + one] - samples[row + one, column]
    below, above = samples[row, column] + u * low, samples[row + one, column] + u * high
    du, dv = low + v * (high - low), above - below
    return below + v * (above - below), cos * du - sin * dv, sin * du + cos * dv


@compiled
def _distances(field: Field, points: Floats) -> Floats:
    values = np.empty(len(points))
    for i in range(len(points)):
        values[i] = distance_and_gradient(field, points[i, 0], points[i, 1])[0]
    return values
