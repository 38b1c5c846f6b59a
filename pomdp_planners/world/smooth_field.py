"""This module gives a distance to the nearby walls that can be differentiated twice."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.draw import polygon2mask

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.rays import visibility_polygons

SPACING, REACH = 0.04, 2.6  # m
RAYS = 720


class SmoothField:
    """This field is a cubic B-spline. What no `views` (n, 2) see is solid: no wall has a back."""

    def __init__(self, clearance: Clearance, views: Floats) -> None:
        self._corner, size = views[0] - REACH - 4 * SPACING, round(2 * REACH / SPACING) + 9
        seen = np.zeros((size, size), bool)
        for outline in visibility_polygons(clearance.grid, views, RAYS, REACH):
            seen |= polygon2mask(seen.shape, (outline - self._corner) / SPACING)
        seen[:3] = seen[-3:] = seen[:, :3] = seen[:, -3:] = False
        mapped = clearance.of(self._corner + SPACING * np.moveaxis(np.indices(seen.shape), 0, -1))
        inside, outside = (SPACING * ndimage.distance_transform_edt(side) for side in (seen, ~seen))
        self._knots = np.minimum(mapped.clip(-REACH), inside - outside + 1.5 * SPACING)
        self._knots[outside > 1.5 * SPACING] = 0.5 * SPACING - outside[outside > 1.5 * SPACING]

    def at(self, points: Floats) -> Floats:
        """Return each point's signed distance and its derivatives by x and y, as (n, 3)."""
        found = np.empty((len(points), 3))
        _evaluate(self._knots, (points[:, :2] - self._corner) / SPACING, found)
        return found


@kernel
def _basis(t: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    s = 1 - t
    values = s**3 / 6, (3 * t**3 - 6 * t * t + 4) / 6, (3 * s**3 - 6 * s * s + 4) / 6, t**3 / 6
    return values, (-s * s / 2, 1.5 * t * t - 2 * t, 2 * s - 1.5 * s * s, t * t / 2)


@kernel
def _evaluate(knots: Floats, places: Floats, found: Floats) -> None:
    last = len(knots) - 2.001
    for n in range(len(places)):
        u, v = min(max(1.0, places[n, 0]), last), min(max(1.0, places[n, 1]), last)
        i, j = min(max(int(u), 1), len(knots) - 3), min(max(int(v), 1), len(knots) - 3)
        (across, dx), (up, dy) = _basis(u - i), _basis(v - j)
        value, by_x, by_y = 0.0, 0.0, 0.0
        for a in range(4):
            row, slope = 0.0, 0.0
            for b in range(4):
                row += knots[i + a - 1, j + b - 1] * up[b]
                slope += knots[i + a - 1, j + b - 1] * dy[b]
            value += across[a] * row
            by_x += dx[a] * row
            by_y += across[a] * slope
        found[n, 0], found[n, 1], found[n, 2] = value, by_x / SPACING, by_y / SPACING
