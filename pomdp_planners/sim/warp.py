"""This module bends a map smoothly, as the errors of SLAM do."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid

WAVES = 6  # along each axis
WAVELENGTHS = (6.0, 16.0)  # m
BAND = 256  # rows that are displaced at once, which bounds the memory


class Warp:
    """A warp is a sum of random plane waves, whose deviation along each axis is half of `size`."""

    def __init__(self, grid: OccupancyGrid, size: float, rng: np.random.Generator) -> None:
        self._grid, shape = grid, (2, WAVES)
        directions = np.exp(1j * rng.uniform(0, math.tau, shape))
        self._numbers = math.tau * grid.resolution / rng.uniform(*WAVELENGTHS, shape) * directions
        amplitude = size / 2 * math.sqrt(2 / WAVES) / grid.resolution  # in cells, as the numbers
        self._amplitudes = amplitude * np.exp(1j * rng.uniform(0, math.tau, shape))

    def at(self, points: ArrayLike) -> Floats:
        """Return how far (..., 2) what is truly at points (..., 2) is from its place on the map."""
        grid, numbers = self._grid, self._numbers
        cells = grid.to_cells(points)[..., None, None]
        phases = cells[..., 0, :, :] * numbers.real + cells[..., 1, :, :] * numbers.imag
        shifts = (self._amplitudes * np.exp(1j * phases)).real.sum(axis=-1)
        return Pose(yaw=grid.origin.yaw).apply(shifts * grid.resolution)

    def apply(self) -> OccupancyGrid:
        """Return the grid with every cell displaced."""
        mapped, numbers = self._grid.cells, self._numbers
        (height, width), cells = mapped.shape, np.empty_like(mapped)
        columns = np.arange(width) + 0.5
        across = self._amplitudes[..., None] * np.exp(1j * numbers.real[..., None] * columns)
        for top in range(0, height, BAND):
            rows = np.arange(top, min(top + BAND, height))[:, None] + 0.5
            right, up = (np.exp(1j * numbers.imag[:, None] * rows) @ across).real
            cells[top : top + BAND] = mapped[
                (rows - up).clip(0, height - 1).astype(int),
                (columns - right).clip(0, width - 1).astype(int),
            ]
        return replace(self._grid, cells=cells)
