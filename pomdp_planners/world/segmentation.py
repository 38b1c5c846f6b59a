"""This module finds the rooms of a map, by a watershed of its clearance.

A door is a saddle of the clearance that is narrow, and clearly narrower than the spaces on both its
sides. Nothing here assumes straight or aligned walls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet
from skimage.measure import regionprops
from skimage.segmentation import watershed

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.options import Options, option
from pomdp_planners.world.drivable import EIGHT_CONNECTED, DrivableSpace
from pomdp_planners.world.regions import absorb_small, connected, contacts

NARROWING = 0.8  # a door's width, as a share of the smaller side's, is below this


@dataclass(frozen=True, kw_only=True)
class RoomOptions(Options):
    """These options say what counts as a room. Areas are drivable areas."""

    max_door_width: float = option(1.4, "A wider opening joins two spaces into one room, m", 0, 20)
    min_room_area: float = option(1.5, "A smaller space joins its neighbour, m^2", 0, 1000)
    max_room_area: float = option(30.0, "A larger room is cut into pieces, m^2", 4, 1000)
    max_room_length: float = option(12.0, "A longer room is cut into pieces, m", 3, 100)
    max_clutter_size: float = option(2.0, "A smaller free-standing obstacle is no wall, m", 0, 20)


def segment(space: DrivableSpace, options: RoomOptions) -> Ints:
    """Return room numbers, from 1, on the drivable cells of `space.raster`."""
    spacing = space.raster.resolution
    openness = _openness(space.raster.cells > 0, spacing, options.max_clutter_size)
    peaks = space.mask & (ndimage.maximum_filter(openness * space.mask, 3) == openness)
    seeds = ndimage.label(peaks, EIGHT_CONNECTED)[0]
    basins = watershed(-openness, seeds, mask=space.mask, connectivity=2)
    rooms = _join_basins(basins, openness, options.max_door_width / 2)
    return connected(absorb_small(rooms, options.min_room_area / spacing**2))


def cut_overlarge(rooms: Ints, spacing: float, options: RoomOptions) -> Ints:
    """Halve every room that is too large or too long, again and again, where the cut is short."""
    smallest = min(options.min_room_area, options.max_room_area / 8) / spacing**2
    rooms = rooms.copy()
    count = int(rooms.max())
    waiting = [np.nonzero(rooms == number) for number in range(1, count + 1)]
    while waiting:
        rows, columns = waiting.pop()
        points = np.column_stack([columns, rows]) * spacing
        if not len(points) or (far_side := _bisect(points, spacing, options)) is None:
            continue
        local = (rows - rows.min(), columns - columns.min())
        halves = np.zeros([axis.max() + 1 for axis in local], np.int32)
        halves[local] = 1 + far_side
        pieces = absorb_small(connected(halves), smallest)[local]
        if len(numbers := np.unique(pieces)) > 1:
            for piece in numbers:
                count += 1
                cells = (rows[pieces == piece], columns[pieces == piece])
                rooms[cells] = count
                waiting.append(cells)
    return connected(rooms)


def _openness(free: Mask, spacing: float, clutter_size: float) -> Floats:
    """Return the clearance of the map without its chair legs, small furniture and specks."""
    obstacles = ndimage.label(~free, EIGHT_CONNECTED)[0]
    clutter = [
        blob.label
        for blob in regionprops(obstacles)
        if np.hypot(*blob.image.shape) * spacing < clutter_size
    ]
    distance = ndimage.distance_transform_edt(free | np.isin(obstacles, clutter)) * spacing
    return ndimage.gaussian_filter(distance, 1.0)


def _join_basins(basins: Ints, openness: Floats, widest: float) -> Ints:
    """Merge across every saddle that is no door, the highest first."""
    first, second = contacts(basins)
    saddles = np.minimum(openness.flat[first], openness.flat[second])
    numbers = np.arange(basins.max() + 1)
    peak = np.asarray(ndimage.maximum(openness, basins, numbers))
    rooms = DisjointSet(numbers.tolist())
    for i in np.argsort(-saddles, kind="stable"):
        a, b = rooms[int(basins.flat[first[i]])], rooms[int(basins.flat[second[i]])]
        if a != b and saddles[i] > min(widest, NARROWING * min(peak[a], peak[b])):
            rooms.merge(a, b)
            peak[a] = peak[b] = max(peak[a], peak[b])
    return np.array([rooms[number] for number in numbers.tolist()], np.int32)[basins]


def _bisect(points: Floats, spacing: float, options: RoomOptions) -> Mask | None:
    """Return the points beyond the shortest straight cut near the middle, if a cut is needed."""
    angles = np.arange(24) * np.pi / 24
    along = points @ np.array([np.cos(angles), np.sin(angles)])
    lengths = np.ptp(along, axis=0)
    area = len(points) * spacing**2
    if area <= options.max_room_area and max(lengths) <= options.max_room_length:
        return None
    best, far_side = np.inf, None
    for position in along.T[lengths > 0.6 * max(lengths)]:
        bins = ((position - position.min()) / spacing + 0.25).astype(int)
        counts = np.bincount(bins)
        imbalance = np.abs(np.cumsum(counts) / len(points) - 0.5)
        widths = ndimage.uniform_filter1d(counts.astype(float), 5)
        costs = np.where(imbalance <= max(0.2, imbalance.min()), widths * (1 + imbalance), np.inf)
        if costs.min() < best:
            best, far_side = costs.min(), bins > costs.argmin()
    return far_side
