"""This module reduces a mixture's components, and keeps its weight, mean and covariance.

The hybrid of Burks and Ahmed (2017, section III-B) merges within k-means clusters, down to a fixed
number in each. Here the clusters stop early, and the last and costliest merges are chosen among
all that is left.
"""

from __future__ import annotations

from numbers import Integral

import numpy as np

from pomdp_planners.beliefs.mixture.clusters import k_means
from pomdp_planners.beliefs.mixture.runnalls import merge_runs
from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.stack import Stack

CLUSTER = 64  # components, on average
KEPT = 1 / 8  # the share of a cluster that outlasts the merging within it
SLACK = 4  # but in all, at least this many times the final size
ITERATIONS = 3


def condense(mixture: Mixture, size: int, *, method: str = "hybrid") -> Mixture:
    """Return a mixture of at most `size` components, with the same weight, mean and covariance.

    The `method` "runnalls" always merges the cheapest pair (Runnalls 2007). "hybrid" first merges
    within k-means clusters, which is much faster on a large mixture.
    """
    if method not in ("hybrid", "runnalls"):
        raise InputError(f"the method must be 'hybrid' or 'runnalls', not {method!r}")
    least = 1 + bool(mixture.weights.min() < 0 < mixture.weights.max())
    if not isinstance(size, Integral) or size < least:
        why = ", since the two signs are condensed apart" if least > 1 else ""
        raise InputError(f"size must be a whole number from {least}{why}, not {size!r}")
    return Mixture._of(condensed(mixture._stack, size, hybrid=method == "hybrid"))


def condensed(mixtures: Stack, size: int, *, hybrid: bool = True, tolerance: float = 0.0) -> Stack:
    """Condense each row. Merges that cost less than `tolerance` are made even below the size."""
    work = Stack(*(np.array(array, float, order="C") for array in mixtures))
    counts = np.count_nonzero(work.weights, axis=1)
    for row in np.flatnonzero(counts > 4 * CLUSTER) if hybrid else ():
        _merge_in_clusters(work.take(row), size)
    rows, width = work.weights.shape
    merge_runs(work, np.arange(rows + 1) * width, np.full(rows, size), tolerance)
    return work.packed()


def _merge_in_clusters(row: Stack, size: int) -> None:
    """Thin out a large mixture in place, through the views of its row."""
    while len(used := np.flatnonzero(row.weights)) > max(4 * CLUSTER, 2 * SLACK * size):
        means = row.means[used]
        scale = np.sqrt(means.var(axis=0) + np.einsum("nii->i", row.covariances[used]) / len(used))
        count = min(len(used) // CLUSTER, 4 * CLUSTER)
        cluster = k_means(means / scale, count, ITERATIONS)
        order, members = used[np.argsort(cluster, kind="stable")], np.bincount(cluster)
        sizes = np.ceil(members * max(KEPT, SLACK * size / len(used))).astype(np.int64)
        ordered = row.take(order)
        merge_runs(ordered, np.append(0, np.cumsum(members)), sizes)
        for array, merged in zip(row, ordered, strict=True):
            array[order] = merged
