"""This module draws a warehouse: aisles of racks, open floor with pallets, and a row of offices."""

from __future__ import annotations

import numpy as np

from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

RESOLUTION = 0.05
OFFICE, RACK, AISLE, BAY = 5.0, 1.2, 2.8, 20.0  # m: an office's side, two widths, a rack's length


def warehouse(side: float = 125.0, seed: int = 0) -> OccupancyGrid:
    """Return a square warehouse. Its offices lie along y = 0, and its open floor beside them."""
    cells = np.full((round(side / RESOLUTION),) * 2, OCCUPIED, np.int8)

    def fill(value: int, x: float, y: float, width: float, height: float) -> None:
        left, bottom, right, top = (round(v / RESOLUTION) for v in (x, y, x + width, y + height))
        cells[bottom:top, left:right] = value

    fill(FREE, 0.2, OFFICE + 0.2, side - 0.4, side - OFFICE - 0.4)
    for x in np.arange(0, side - OFFICE + 0.1, OFFICE):
        fill(FREE, x + 0.2, 0.2, OFFICE - 0.4, OFFICE - 0.2)
        fill(FREE, x + 1.0, OFFICE - 0.1, 0.9, 0.4)
    racks_from, rng = OFFICE + 0.2 * side, np.random.default_rng(seed)
    open_floor = (4, OFFICE + 2), (side - 4, racks_from - 1)
    for x, y in rng.uniform(*open_floor, (round(side**2 / 200), 2)):
        fill(OCCUPIED, x, y, 1.2, 0.8)
    for y in np.arange(racks_from, side - 8, BAY + 3):
        length = min(BAY, side - 3 - y)
        for x in np.arange(AISLE, side - AISLE - RACK, AISLE + RACK):
            fill(OCCUPIED, x, y, RACK, length)
            fill(UNKNOWN, x + 0.1, y + 0.1, RACK - 0.2, length - 0.2)
    return OccupancyGrid(cells, RESOLUTION, Pose())
