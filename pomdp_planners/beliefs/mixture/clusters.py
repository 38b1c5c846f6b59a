"""This module is k-means with no randomness: it starts from evenly spaced members of the list."""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.mixture.stack import c_order
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel


def k_means(points: Floats, count: int, iterations: int) -> Ints:
    """Return the cluster (n,) of each point (n, d). Some of the `count` clusters may be empty."""
    centres = c_order(points[np.linspace(0, len(points) - 1, count).astype(int)])
    cluster = np.zeros(len(points), np.int64)
    _lloyd(c_order(points), centres, iterations, np.zeros(count), cluster)
    return cluster


@kernel
def _lloyd(points: Floats, centres: Floats, iterations: int, sizes: Floats, cluster: Ints) -> None:
    for _ in range(iterations):
        for i in range(len(points)):
            least = np.inf
            for k in range(len(centres)):
                squares = 0.0
                for axis in range(points.shape[1]):
                    squares += (points[i, axis] - centres[k, axis]) ** 2
                if squares < least:
                    least, cluster[i] = squares, k
        for k in range(len(centres)):
            sizes[k] = 0
        for i in range(len(points)):
            k = cluster[i]
            sizes[k] += 1
            for axis in range(points.shape[1]):
                centres[k, axis] += (points[i, axis] - centres[k, axis]) / sizes[k]
