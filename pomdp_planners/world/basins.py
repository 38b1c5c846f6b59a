"""This module splits a height map into basins, one round each peak, and finds their saddles.

Each cell follows its steepest ascent. That is a watershed without a priority queue, so it takes
linear time, which a large floor needs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import compiled
from pomdp_planners.world.regions import contacts

WALL = -(2**31)  # in place of a step


class Saddles(NamedTuple):
    """`Saddles` are the highest crossings between neighbouring basins, the highest first."""

    basins: Ints  # (n, 2)
    heights: Floats  # (n,)
    cells: Ints  # (n, 2): row and column


def find_basins(heights: Floats) -> tuple[Ints, Floats]:
    """Return each cell's basin, from 1, and the basins' peaks. The edge must be 0, as walls are."""
    uphill = _uphill(heights.ravel(), heights.shape[1])
    basins = _follow(uphill)
    tops = np.flatnonzero(uphill == 0)
    peaks = np.zeros(basins.max() + 1)
    peaks[basins[tops]] = heights.flat[tops]
    return basins.reshape(heights.shape), peaks


def find_saddles(basins: Ints, heights: Floats) -> Saddles:
    """Return one saddle for each pair of basins that touch."""
    first, second = contacts(basins)
    levels = np.minimum(heights.flat[first], heights.flat[second])
    pairs = np.sort([basins.flat[first], basins.flat[second]], axis=0).astype(np.int64)
    order = np.argsort(-levels, kind="stable")
    keys = (pairs[0] << 32 | pairs[1])[order]
    best = order[np.sort(np.unique(keys, return_index=True)[1])]
    cells = np.column_stack(np.unravel_index(first[best], basins.shape))
    return Saddles(pairs.T[best], levels[best].astype(float), cells)


@compiled
def _uphill(heights: Floats, width: int) -> Ints:
    """Return each cell's step to its steepest neighbour, in flat indices. A peak's step is 0."""
    steps = (1, width, -1, -width, width + 1, width - 1, 1 - width, -1 - width)
    uphill = np.full(len(heights), WALL, np.int32)
    for cell in range(len(heights)):
        if heights[cell] > 0:
            best, steepest = 0, 0.0
            for move in range(8):
                slope = (heights[cell + steps[move]] - heights[cell]) * (1 if move < 4 else 0.7071)
                if slope > steepest or (slope == 0 and best == 0 and steps[move] > 0):
                    best, steepest = steps[move], slope  # a level ridge is followed one way
            uphill[cell] = best
    return uphill


@compiled
def _follow(uphill: Ints) -> Ints:
    """Number the peaks, and give each cell the number of the one that its steps lead to."""
    basins, count = np.zeros(len(uphill), np.int32), 0
    for start in range(len(uphill)):
        if uphill[start] != WALL:
            end = start
            while not basins[end] and uphill[end]:
                end += uphill[end]
            if not basins[end]:
                count += 1
                basins[end] = count
            cell = start
            while cell != end:
                basins[cell] = basins[end]
                cell += uphill[cell]
    return basins
