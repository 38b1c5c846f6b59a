"""This module works on label images, in which 0 is background and each region is 8-connected."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import ndimage
from skimage.measure import label
from skimage.segmentation import watershed

from pomdp_planners.numerics.arrays import Ints, Mask
from pomdp_planners.world.grid import Raster

HALF_NEIGHBOURHOOD = ((0, 1), (1, -1), (1, 0), (1, 1))


def connected(labels: Ints) -> Ints:
    """Renumber from 1, giving each connected piece of a region a number of its own."""
    return label(labels, connectivity=2).astype(np.int32)


def flood(seeds: Ints, mask: Mask) -> Ints:
    """Grow the seeds at one pace through the mask, never across a gap in it."""
    near = ndimage.distance_transform_edt(seeds == 0)
    return watershed(near, seeds, mask=mask, connectivity=2)


def contacts(labels: Ints) -> tuple[Ints, Ints]:
    """Return the flat indices of every pair of neighbouring cells in two different regions."""
    height, width = labels.shape
    firsts, seconds = [], []
    for down, right in HALF_NEIGHBOURHOOD:
        left = max(0, -right)
        here = labels[: height - down, left : width - max(0, right)]
        there = labels[down:, left + right : width + min(0, right)]
        rows, columns = np.nonzero((here != there) & (here > 0) & (there > 0))
        firsts.append(rows * width + columns + left)
        seconds.append(firsts[-1] + down * width + right)
    return np.concatenate(firsts), np.concatenate(seconds)


def run_ends(labels: Ints) -> tuple[Ints, Ints]:
    """Return the flat indices of the first and the last cell of each region's runs along rows.

    The first and the last column must be background.
    """
    flat = labels.ravel()
    changes = np.flatnonzero(flat[1:] != flat[:-1])
    return changes[flat[changes + 1] > 0] + 1, changes[flat[changes] > 0]


def resample(labels: Raster, onto: Raster, outside: int) -> Ints:
    """Return the labels under the cells' centres of another raster, which has the same yaw."""
    first, scale = labels.to_cells(onto.centres(0, 0))[::-1], onto.resolution / labels.resolution
    rows, columns = (  # a centre that lies on an edge always goes the same way
        np.floor(start + scale * np.arange(count) + 1e-3).astype(int).clip(-1, limit) + 1
        for start, count, limit in zip(first, onto.cells.shape, labels.cells.shape, strict=True)
    )
    return np.pad(labels.cells, 1, constant_values=outside).take(rows, 0).take(columns, 1)


def absorb_small(labels: Ints, smallest: float, keep: Ints | None = None) -> Ints:
    """Give each region of fewer cells than `smallest` to the neighbour that it touches most.

    Regions listed in `keep`, and those with no neighbour, stay. Numbers are not made consecutive.
    """
    flat = labels.ravel()
    sizes = np.bincount(flat)
    if (sizes[1:] >= smallest).all():
        return labels
    pairs, counts = np.unique(
        np.stack([flat[i] for i in contacts(labels)]), axis=1, return_counts=True
    )
    borders: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
    for (a, b), count in zip(pairs.T.tolist(), counts.tolist(), strict=True):
        borders[a][b] += count
        borders[b][a] += count
    kept = set() if keep is None else set(keep.tolist())
    target = np.arange(len(sizes), dtype=np.int32)
    while small := [r for r in borders if borders[r] and sizes[r] < smallest and r not in kept]:
        region = min(small, key=sizes.__getitem__)
        neighbours = borders.pop(region)
        host = max(neighbours, key=neighbours.__getitem__)
        for other, count in neighbours.items():
            del borders[other][region]
            if other != host:
                borders[other][host] += count
                borders[host][other] += count
        sizes[host] += sizes[region]
        target[target == region] = host
    return target[labels]
