"""This module finds a small quadratic's minimum in a box, by active sets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import TINY, factorise, solve


class Box(NamedTuple):
    """A `Box` holds a quadratic, its least `point`, and which numbers are `free` of the limits.

    `factor` is Cholesky's of the free part of `hessian`, with ones for the rest.
    """

    hessian: Floats
    gradient: Floats
    point: Floats
    free: Mask
    factor: Floats
    target: Floats


def make_box(count: int) -> Box:
    """Return the arrays for a quadratic in `count` numbers."""
    (hessian, factor), (gradient, point, target) = np.zeros((2, count, count)), np.zeros((3, count))
    return Box(hessian, gradient, point, np.ones(count, bool), factor, target)


@kernel
def minimise(box: Box, low: Floats, high: Floats) -> bool:
    """Find the minimum within limits that hold 0. Fails if `hessian` is not positive definite."""
    hessian, gradient, point, free, factor, target = box
    count = len(point)
    for a in range(count):
        point[a], free[a] = 0.0, True
    for _ in range(8 * count):
        for a in range(count):
            target[a] = -gradient[a] if free[a] else point[a]
            for b in range(count):
                factor[a, b] = hessian[a, b] if free[a] and free[b] else a == b
                target[a] -= hessian[a, b] * point[b] * (free[a] and not free[b])
        factorise(factor)
        for a in range(count):
            if factor[a, a] ** 2 < 2 * TINY:
                return False
        solve(factor, target)
        share, changed = 1.0, -1
        for a in range(count):
            limit = min(max(target[a], low[a]), high[a])
            if limit != target[a] and (limit - point[a]) / (target[a] - point[a]) < share:
                share, changed = (limit - point[a]) / (target[a] - point[a]), a
        for a in range(count):
            reached = target[a] if a == changed else point[a] + share * (target[a] - point[a])
            point[a] = min(max(reached, low[a]), high[a])
        steepest = 0.0
        for a in range(count if changed < 0 else 0):  # would one at a limit rather be inside?
            slope = gradient[a]
            for b in range(count):
                slope += hessian[a, b] * point[b]
            if not free[a] and (-slope if point[a] <= low[a] else slope) > steepest:
                steepest, changed = abs(slope), a
        if changed < 0:
            return True
        free[changed] = not free[changed]
    return False
