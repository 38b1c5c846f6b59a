"""This module tells walls from furniture, and a doorway from any other narrow place."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.world.drivable import EIGHT_CONNECTED

THICKEST_WALL = 0.4  # m, within a building
SHORTEST_PIER = 0.6  # m
SOLID, SLENDER = 0.6, 1.8  # a pier fills less of its outline, or is longer for its width
PIER_REACH = 2.5  # m from a pier to the wall that it continues
RECESS = 0.5  # m that a wall must stand out, to be the side of a doorway


def find_walls(free: Mask, spacing: float, clutter_size: float) -> Mask:
    """Return the obstacles without chair legs, small furniture and specks. The edge must be solid.

    A pier, the short piece of wall between two doors, stands free too, but it is kept.
    """
    obstacles = ndimage.label(~free, EIGHT_CONNECTED)[0]
    boxes = ndimage.find_objects(obstacles)
    sizes = spacing * np.array([0, *(math.hypot(*obstacles[box].shape) for box in boxes)])
    sizes[1] = np.inf  # what surrounds the map
    is_sizeable = sizes >= min(SHORTEST_PIER, clutter_size)
    is_wall = sizes >= 2 * clutter_size  # a turned obstacle's box is larger than itself
    is_sizeable[0] = is_wall[0] = False
    sizeable, links = is_sizeable[obstacles], []
    for number in np.flatnonzero(is_sizeable & ~is_wall):
        box = boxes[number - 1]
        cells = np.argwhere(obstacles[box] == number) + np.array([box[0].start, box[1].start])
        axes = np.linalg.eigh(np.cov(cells.T, bias=True))[1].T  # the long one is the second
        width, length = (np.ptp(cells @ axes.T, axis=0) + 1) * spacing
        is_wall[number] = min(sizes[number], math.hypot(width, length)) >= clutter_size
        is_squat = length < SLENDER * width and len(cells) * spacing**2 > SOLID * width * length
        if not (is_wall[number] or is_squat):  # as a box, a bin or a column is
            ways = axes if width >= SHORTEST_PIER / 2 else axes[1:]
            jambs = (_jamb_facing(sizeable, cells, way, spacing) for way in (*ways, *-ways))
            links += [(number, obstacles[jamb]) for jamb in jambs if jamb]
    while piers := [pier for pier, facing in links if is_wall[facing] and not is_wall[pier]]:
        is_wall[piers] = True  # a row of piers is found from its ends
    return is_wall[obstacles]


def count_jambs(walls: Mask, cell: Ints, width: float, spacing: float) -> int:
    """Return how many sides of a gap of `width` round a cell are ends of a wall: 0, 1 or 2."""
    half = math.ceil(0.6 * width / spacing) + 2
    low = np.maximum(cell - half, 0)
    offsets = np.argwhere(walls[low[0] : cell[0] + half + 1, low[1] : cell[1] + half + 1])
    offsets += low - cell
    if not len(offsets):
        return 0
    distances = np.hypot(*offsets.T)
    near = offsets[distances.argmin()]
    opposite = offsets @ near < -0.7 * distances * distances.min()
    if not opposite.any():
        return 0
    one, other = cell + near, cell + offsets[opposite][distances[opposite].argmin()]
    return _is_jamb(walls, one, other, spacing) + _is_jamb(walls, other, one, spacing)


def _is_jamb(walls: Mask, side: Floats, other: Floats, spacing: float) -> bool:
    """Say whether a wall ends at `side` of the gap from there to `other`.

    A wall is thin, and the space widens at once before and behind it. Beside a bed, between two
    corners or in a corridor it does not.
    """
    half = math.dist(side, other) / 2
    way, depth = (side - other) / (2 * half), math.ceil(THICKEST_WALL / spacing)
    steps = np.arange(-depth, depth + 1)
    starts = (side + other) / 2 + np.outer(steps, (-way[1], way[0]))
    reach = half + RECESS / spacing
    opened = _free_run(walls, starts, way, reach) >= reach
    before, behind = opened[: depth + 1][::-1], opened[depth:]
    return bool(before.any() and behind.any() and before.argmax() + behind.argmax() <= depth + 1)


def _jamb_facing(walls: Mask, cells: Ints, way: Floats, spacing: float) -> tuple[int, int] | None:
    """Return the end of the wall that an obstacle's cells (n, 2) point at across a gap, if any."""
    places, reach = cells @ way, PIER_REACH / spacing
    end = cells[places > places.max() - 1].mean(axis=0)
    starts = end + 2 * way + np.outer([0, -0.1, 0.1], (-way[1], way[0])) / spacing
    gaps = _free_run(walls, starts, way, reach)
    start = starts[gaps.argmin()]
    across = start + gaps.min() * way
    if gaps.min() >= reach or not _is_jamb(walls, across, start - 2 * way, spacing):
        return None
    row, column = np.rint(across).astype(int).clip(0, np.array(walls.shape) - 1)
    return row, column


def _free_run(walls: Mask, starts: Floats, way: Floats, reach: float) -> Floats:
    """Return how far (n,) it is from each start (n, 2) to a wall, in cells, or else `reach`."""
    lengths = np.arange(0, reach, 0.5)
    cells = np.rint(starts[:, None] + lengths[:, None] * way).astype(int)
    cells = cells.clip(0, np.array(walls.shape) - 1)
    hits = walls[cells[..., 0], cells[..., 1]]
    return np.where(hits.any(axis=1), lengths[hits.argmax(axis=1)], reach)
