"""This module always merges the pair with the least bound on lost information (Runnalls 2007).

A merge keeps the pair's weight, mean and covariance. The bound needs weights of one sign, so
components of opposite signs are never joined.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import inlined, kernel
from pomdp_planners.numerics.small_matrices import TINY, factorise


def merge_runs(mixtures: Stack, starts: Ints, sizes: Ints, tolerance: float = 0.0) -> None:
    """In place, reduce each run of the flattened components to its size, by zeroing weights.

    Run k spans `starts[k]` to `starts[k + 1]`. Merges that cost less than `tolerance` go on below
    the size. The arrays must be contiguous.
    """
    n, d = mixtures.weights.size, mixtures.means.shape[-1]
    flat = mixtures.weights.reshape(n), mixtures.means.reshape(n, d)
    scratch: tuple[Any, ...] = np.empty((3, n)), np.empty((2, n), np.int64), np.empty((d, d))
    _merge_runs(*flat, mixtures.covariances.reshape(n, d, d), starts, sizes, tolerance, *scratch)


@kernel
def _merge_runs(
    weights: Floats,
    means: Floats,
    covariances: Floats,
    starts: Ints,
    sizes: Ints,
    tolerance: float,
    numbers: Floats,
    indices: Ints,
    matrix: Floats,
) -> None:
    """Each component remembers its cheapest partner, so a merge costs about one row of pairs."""
    volume, cost, traces = numbers[0], numbers[1], numbers[2]
    partner, alive = indices[0], indices[1]
    for run in range(len(sizes)):
        count = 0
        for i in range(starts[run], starts[run + 1]):
            if weights[i] != 0:
                volume[i], traces[i] = _describe(weights, covariances, i, matrix)
                alive[count], partner[i], cost[i] = i, -1, -1.0
                count += 1
        if count <= sizes[run] and tolerance == 0:
            continue
        while count > 1:
            # A cost whose partner has gone is still a lower bound: it is renewed once it is least.
            first = alive[0]
            for k in range(1, count):
                if cost[alive[k]] < cost[first]:
                    first = alive[k]
            if cost[first] == np.inf or (count <= sizes[run] and cost[first] >= tolerance):
                break
            second = partner[first]
            if second >= 0:
                _join(weights, means, covariances, first, second)
                volume[first], traces[first] = _describe(weights, covariances, first, matrix)
                for k in range(count):
                    if partner[alive[k]] == first or partner[alive[k]] == second:
                        partner[alive[k]] = -1
                    if alive[k] == second:
                        gone = k
                count -= 1
                alive[gone] = alive[count]
            cost[first] = np.inf
            for k in range(count):
                other = alive[k]
                if other == first or (weights[other] > 0) != (weights[first] > 0):
                    continue
                dearer = max(cost[first], cost[other])
                if _may_cost_less(weights, means, traces, first, other, dearer):
                    joined = _merged_volume(weights, means, covariances, first, other, matrix)
                    price = max(joined - volume[first] - volume[other], 0.0)
                    if price < cost[first]:
                        cost[first], partner[first] = price, other
                    if price < cost[other]:
                        cost[other], partner[other] = price, first


@kernel
def _describe(weights: Floats, covariances: Floats, i: int, matrix: Floats) -> tuple[float, float]:
    """Return a component's weight times half its log-determinant, and times its trace."""
    trace = 0.0
    for a in range(len(matrix)):
        trace += covariances[i, a, a]
        for b in range(a + 1):
            matrix[a, b] = covariances[i, a, b]
    return abs(weights[i]) * math.log(max(factorise(matrix), TINY)), abs(weights[i]) * trace


@inlined
def _may_cost_less(
    weights: Floats, means: Floats, traces: Floats, i: int, j: int, price: float
) -> bool:
    """Compare `price` with a lower bound that needs no logarithm: log(1 + x) >= 2x / (2 + x)."""
    squares, total = 0.0, abs(weights[i] + weights[j])
    for a in range(means.shape[1]):
        squares += (means[i, a] - means[j, a]) ** 2
    apart = weights[i] * weights[j] * squares
    return total * apart <= price * (2 * total * (traces[i] + traces[j]) + apart) or price > total


@inlined
def _merged_volume(
    weights: Floats, means: Floats, covariances: Floats, i: int, j: int, matrix: Floats
) -> float:
    """Return half the pair's weight times the log-determinant of its covariance."""
    total = weights[i] + weights[j]
    own, other = weights[i] / total, weights[j] / total
    if len(matrix) == 2:
        x, y, both = means[i, 0] - means[j, 0], means[i, 1] - means[j, 1], own * other
        xx = own * covariances[i, 0, 0] + other * covariances[j, 0, 0] + both * x * x
        xy = own * covariances[i, 1, 0] + other * covariances[j, 1, 0] + both * x * y
        yy = own * covariances[i, 1, 1] + other * covariances[j, 1, 1] + both * y * y
        return abs(total) * math.log(max(xx * yy - xy * xy, TINY)) / 2
    for a in range(len(matrix)):
        for b in range(a + 1):
            apart = own * other * (means[i, a] - means[j, a]) * (means[i, b] - means[j, b])
            matrix[a, b] = own * covariances[i, a, b] + other * covariances[j, a, b] + apart
    return abs(total) * math.log(max(factorise(matrix), TINY))


@kernel
def _join(weights: Floats, means: Floats, covariances: Floats, i: int, j: int) -> None:
    total = weights[i] + weights[j]
    own, other = weights[i] / total, weights[j] / total
    for a in range(means.shape[1]):
        for b in range(means.shape[1]):
            apart = own * other * (means[i, a] - means[j, a]) * (means[i, b] - means[j, b])
            covariances[i, a, b] = own * covariances[i, a, b] + other * covariances[j, a, b] + apart
    for a in range(means.shape[1]):
        means[i, a] = own * means[i, a] + other * means[j, a]
    weights[i], weights[j] = total, 0.0
