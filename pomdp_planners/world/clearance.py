"""This module gives the distance from any point to the edge of free space."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import compiled, kernel, uint32
from pomdp_planners.world.distances import distances_within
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

    def __init__(self, grid: OccupancyGrid, *, keep_out: bool = False) -> None:
        """With `keep_out`, the map's keep-out zones count as not free."""
        self.grid, self._walls, allowed = grid, None, grid.free
        if keep_out and grid.keepout is not None:
            self._walls, allowed = Clearance(grid), grid.free & ~grid.keepout
        (rows, columns), *_ = ndimage.find_objects(grid.free.view(np.int8)) or [np.s_[0:1, 0:1]]
        free = np.pad(allowed[rows, columns], BORDER)
        parts = max(1, min(round(grid.resolution / SPACING), math.isqrt(MAX_SAMPLES // free.size)))
        fine = np.pad(free.repeat(parts, axis=0).repeat(parts, axis=1), 1)
        spacing = grid.resolution / parts
        samples = distances_within(_inner_corners(fine))
        if free.any():
            samples -= distances_within(_inner_corners(~fine))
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

    def resample(self, spacing: float, through: ArrayLike | None = None) -> tuple[Raster, Floats]:
        """Return a raster of free space, and its clearance in single precision.

        Its cells are centred on the map's cell corners, or so that one is on the point `through`.
        """
        samples, (*_, sample_spacing) = self.field
        first: Floats = np.zeros(2)
        if through is not None:
            first = (self._corner.inverse().apply(through) / spacing).round(6) % 1 * spacing
        shape = [int((n - 1) * sample_spacing / spacing) + 1 for n in samples.shape]
        values = np.empty(shape, np.float32)
        _sample((samples, (0.0, 0.0, 1.0, 0.0, sample_spacing)), first, spacing, values)
        origin = self._corner.compose(Pose(*(first - spacing / 2).tolist()))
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


@kernel
def _sample(field: Field, first: Floats, spacing: float, values: Floats) -> None:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            x, y = first[0] + column * spacing, first[1] + row * spacing
            values[row, column] = distance_and_gradient(field, x, y)[0]


@compiled
def _distances(field: Field, points: Floats) -> Floats:
    values = np.empty(len(points))
    for i in range(len(points)):
        values[i] = distance_and_gradient(field, points[i, 0], points[i, 1])[0]
    return values
