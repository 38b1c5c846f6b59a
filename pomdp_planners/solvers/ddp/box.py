"""A small quadratic's minimum in a box, by active sets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import TINY, factorise, solve


class Box(NamedTuple):
    """From `bend` and `slope` to `shift`, and which of its numbers are `free` of the limits.

    `factor` is that of the free part of `bend`, with ones for the rest.
    """

    bend: Floats
    slope: Floats
    shift: Floats
    free: Mask
    factor: Floats
    aim: Floats


def make_box(count: int) -> Box:
    bend, factor = np.zeros((2, count, count))
    return Box(
        bend, np.zeros(count), np.zeros(count), np.ones(count, bool), factor, np.zeros(count)
    )


@kernel
def minimise(box: Box, low: Floats, high: Floats) -> bool:
    """The box must hold 0. Returns false if `bend` is not positive definite."""
    bend, slope, shift, free, factor, aim = box
    count = len(shift)
    for a in range(count):
        shift[a], free[a] = 0.0, True
    for _ in range(8 * count):
        for a in range(count):
            aim[a] = -slope[a] if free[a] else shift[a]
            for b in range(count):
                factor[a, b] = bend[a, b] if free[a] and free[b] else a == b
                aim[a] -= bend[a, b] * shift[b] * (free[a] and not free[b])
        factorise(factor)
        for a in range(count):
            if factor[a, a] ** 2 < 2 * TINY:
                return False
        solve(factor, aim)
        share, changed = 1.0, -1
        for a in range(count):
            limit = min(max(aim[a], low[a]), high[a])
            if limit != aim[a] and (limit - shift[a]) / (aim[a] - shift[a]) < share:
                share, changed = (limit - shift[a]) / (aim[a] - shift[a]), a
        for a in range(count):
            reached = aim[a] if a == changed else shift[a] + share * (aim[a] - shift[a])
            shift[a] = min(max(reached, low[a]), high[a])
        keenest = 0.0
        for a in range(count if changed < 0 else 0):  # would one at a limit rather be inside?
            push = slope[a]
            for b in range(count):
                push += bend[a, b] * shift[b]
            if not free[a] and (-push if shift[a] <= low[a] else push) > keenest:
                keenest, changed = abs(push), a
        if changed < 0:
            return True
        free[changed] = not free[changed]
    return False
