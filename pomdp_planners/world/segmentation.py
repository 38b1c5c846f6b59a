"""This module finds the rooms of a map, by a watershed of the distance to its walls.

A door is a narrow saddle of that distance, either at the end of a wall or much narrower than the
spaces on both its sides. Nothing here assumes straight or aligned walls, or knows the robot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.options import Options, option
from pomdp_planners.world.basins import Saddles, find_basins, find_saddles
from pomdp_planners.world.distances import distances_within
from pomdp_planners.world.walls import count_jambs, find_walls

# A door with no jamb has at most a share of the narrower side's width. The share is less for a gap
# as wide as a corridor, which has 0.71 of the width of its crossing with another.
NARROWING, CORRIDOR_NARROWING = 3 / 4, 2 / 3
CORRIDOR_WIDTH = 1.0  # m, at least
OPENING = 0.9  # any door is at most this share of the wider side's
ONE_JAMB = 0.8  # of the widest doorway, if a wall ends on one side of it only
MARGIN = 0.2  # m along the walls, which a space's area leaves out
POCKET_REACH = 0.6  # m: a small space that is closed off joins a room so near


@dataclass(frozen=True, kw_only=True)
class RoomOptions(Options):
    """These options say what counts as a room, and how large its pieces may be."""

    max_door_width: float = option(1.4, "A wider opening joins two spaces into one room, m", 0, 20)
    max_doorway_width: float = option(2.5, "The same, between two ends of walls, m", 0, 20)
    min_room_area: float = option(1.5, "A smaller space joins its neighbour, m^2", 0, 1000)
    max_room_area: float = option(30.0, "A larger room is cut into pieces, m^2", 4, 1000)
    max_room_length: float = option(12.0, "A longer room is cut into pieces, m", 3, 100)
    max_clutter_size: float = option(2.0, "A smaller free-standing obstacle is no wall, m", 0, 20)


def segment(free: Mask, spacing: float, options: RoomOptions) -> tuple[Ints, Mask]:
    """Return each cell's space, from 1, and which spaces are large enough to be rooms.

    Walls are 0, and small furniture belongs to its space. The edge of `free` must be solid.
    """
    walls = find_walls(free, spacing, options.max_clutter_size)
    openness = (distances_within(~walls) - 0.5).clip(0) * spacing  # to a wall's face
    basins, peaks = find_basins(openness)
    saddles = find_saddles(basins, openness)
    areas = np.bincount(basins[openness >= MARGIN], minlength=len(peaks)) * spacing**2
    spaces = DisjointSet(range(len(peaks)))
    _join_open(spaces, saddles, peaks, walls, spacing, options)
    _join_small(spaces, saddles, areas, options.min_room_area)
    numbers = np.unique(_roots(spaces), return_inverse=True)[1].astype(np.int32)
    totals = np.bincount(numbers, areas)
    is_room = (totals > 0) & (totals >= min(options.min_room_area, totals.max()))
    return numbers[basins], is_room


def without_pockets(spaces: Ints, is_room: Mask, spacing: float) -> Ints:
    """Give each space that is no room, as behind a sofa, to a room that is near it, or to none."""
    hosts = (np.arange(len(is_room)) * is_room).astype(np.int32)
    rows, columns = np.nonzero(np.append(False, ~is_room[1:])[spaces])
    pockets, rooms = spaces[rows, columns], hosts.copy()
    for step in range(round(POCKET_REACH / spacing), 0, -1):  # the nearest is the last
        for down, right in ((step, 0), (-step, 0), (0, step), (0, -step)):
            probes = np.ravel_multi_index((rows + down, columns + right), spaces.shape, "clip")
            found = rooms[spaces.flat[probes]]
            hosts[pockets[found > 0]] = found[found > 0]
    return hosts[spaces]


def _join_open(
    spaces: DisjointSet,
    saddles: Saddles,
    peaks: Floats,
    walls: Mask,
    spacing: float,
    options: RoomOptions,
) -> None:
    """Merge across every saddle that is no door, the highest first."""
    plain, framed = options.max_door_width, options.max_doorway_width
    widest = np.maximum(plain, [0, ONE_JAMB * framed, framed]).tolist()  # by the number of jambs
    widths = (2 * peaks).tolist()
    for pair, width, cell in zip(
        saddles.basins.tolist(), (2 * saddles.heights).tolist(), saddles.cells, strict=True
    ):
        if (a := spaces[pair[0]]) == (b := spaces[pair[1]]):
            continue
        narrower, wider = sorted((widths[a], widths[b]))
        is_door = width < narrower and width <= min(OPENING * wider, widest[2])
        share = NARROWING if width < CORRIDOR_WIDTH else CORRIDOR_NARROWING
        if is_door and width > min(plain, share * narrower):
            jambs = count_jambs(walls, cell, width, spacing) if width > 2 * MARGIN else 0
            is_door = jambs > 0 and width <= widest[jambs]
        if not is_door:
            spaces.merge(a, b)
            widths[a] = widths[b] = wider


def _join_small(spaces: DisjointSet, saddles: Saddles, areas: Floats, smallest: float) -> None:
    """Merge each small space with the neighbour to which it is most open."""
    roots = _roots(spaces)
    totals, pairs = np.bincount(roots, areas, len(areas)), roots[saddles.basins]
    for one, other in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
        a, b = spaces[one], spaces[other]
        if a != b and min(totals[a], totals[b]) < max(smallest, 1e-9):
            spaces.merge(a, b)
            totals[a] = totals[b] = totals[a] + totals[b]


def _roots(spaces: DisjointSet) -> Ints:
    return np.array([spaces[basin] for basin in spaces])
