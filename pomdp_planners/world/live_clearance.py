"""This module adds the obstacles that a map lacks to its clearance."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.clearance import Clearance, Field
from pomdp_planners.world.robot_spec import RobotSpec


class LiveClearance(Clearance):
    """A `LiveClearance` is the distance to the map's walls and to the obstacles `points` (n, 2).

    It is capped, so that a point changes it only nearby. `revision` counts the changes. `mapped`
    is where the map and the keep-out mask let the robot drive, and `walls` is the map alone.
    """

    def __init__(self, mapped: Clearance, robot: RobotSpec) -> None:
        self._cap = max(1.0, 2 * robot.comfort)
        self.points: Floats = np.zeros((0, 2))
        self.revision = -1
        self.use_map(mapped)

    @property
    def walls(self) -> Clearance:
        return self.mapped.walls

    def use_map(self, mapped: Clearance) -> None:
        """Take another map's clearance, and keep the obstacles."""
        field = np.minimum(mapped.field[0], np.float32(self._cap)), mapped.field[1]
        _stamp(field, self.points, self._cap)  # first, as a planner's thread may be reading
        self.field, self.mapped, self.grid = field, mapped, mapped.grid
        self._corner, self.revision = mapped._corner, self.revision + 1

    def blocks(self, places: Floats, needed: float) -> Mask:
        """Return where (n,) an obstacle, and not the map, leaves less clearance than needed."""
        clearance = self.of(places)
        return (clearance < needed) & (clearance < self.mapped.of(places) - 1e-3)

    def change(self, gone: Floats, new: Floats, points: Floats) -> None:
        """Remove the obstacles `gone` and add the `new` ones; `points` are all that result."""
        if len(gone) or len(new):
            self.points, self.revision = points, self.revision + 1
        if len(gone):
            # On a copy, since a planner in another thread must never find an obstacle missing.
            samples, (x, y, cos, sin, spacing) = self.field
            cells = self._corner.inverse().apply(gone)[:, ::-1] / spacing
            low = np.maximum(cells.min(axis=0) - self._cap / spacing - 1, 0).astype(int)
            high = np.maximum(cells.max(axis=0) + self._cap / spacing + 2, 0).astype(int)
            window = np.s_[low[0] : high[0], low[1] : high[1]]
            fresh = np.minimum(self.mapped.field[0][window], np.float32(self._cap))
            x, y = self._corner.apply(low[::-1] * spacing).tolist()
            _stamp((fresh, (x, y, cos, sin, spacing)), points, self._cap)
            samples[window] = fresh
        _stamp(self.field, new, self._cap)


@kernel
def _stamp(field: Field, points: Floats, cap: float) -> None:
    samples, (x0, y0, cos, sin, spacing) = field
    reach = cap / spacing
    for i in range(len(points)):
        dx, dy = points[i, 0] - x0, points[i, 1] - y0
        u, v = (cos * dx + sin * dy) / spacing, (cos * dy - sin * dx) / spacing
        first, last = max(int(u - reach), 0), min(int(u + reach) + 1, samples.shape[1])
        for row in range(max(int(v - reach), 0), min(int(v + reach) + 1, samples.shape[0])):
            for column in range(first, last):
                distance = spacing * math.sqrt((column - u) ** 2 + (row - v) ** 2)
                samples[row, column] = min(samples[row, column], distance)
