"""This module cuts rooms into the solver's pieces: connected, and bounded in area and length.

A room that is somewhat too large is halved where the cut is short. A vast one is cut along a grid
that is fixed in the world, and the tiles are joined with their neighbours. So a change of the map
moves only the cuts near it, and the subtasks of all other pieces stay as they were.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.regions import absorb_small, connected, contacts, run_ends
from pomdp_planners.world.segmentation import RoomOptions

ANGLES = np.arange(24) * np.pi / 24  # of cuts, and of the lengths that are measured
DIRECTIONS = np.column_stack([np.sin(ANGLES), np.cos(ANGLES)])  # as row and column
VAST = 3  # times a piece's length, and its square times a piece's area
TILE_AREA, TILE_LENGTH = 5 / 6, 5 / 12  # of a piece's: a sliver, or a second tile, can be added


def cut_into_pieces(rooms: Raster, options: RoomOptions) -> Ints:
    """Return each cell's piece, from 1. `rooms` has the drivable cells' rooms from 1, or 0."""
    spacing = rooms.resolution
    pieces = connected(rooms.cells)
    boxes = ndimage.find_objects(pieces)
    areas = np.array([0, *((pieces[box] == n).sum() for n, box in enumerate(boxes, 1))])
    sides = np.array([0, *(max(pieces[box].shape) for box in boxes)])
    is_vast = areas * spacing**2 > VAST**2 * options.max_room_area
    is_vast |= sides * spacing > VAST * options.max_room_length
    if is_vast.any():
        tiled = _tile(pieces * is_vast[pieces], rooms, options)
        np.add(tiled, len(boxes), out=pieces, where=tiled > 0)
    count = pieces.max()
    for number, box in enumerate(boxes, 1):
        if not is_vast[number]:
            for cells in _halve(np.argwhere(pieces[box] == number), spacing, options)[1:]:
                count += 1
                pieces[box][tuple(cells.T)] = count
    return connected(pieces)


def _halve(cells: Ints, spacing: float, options: RoomOptions) -> list[Ints]:
    """Halve a room's cells (n, 2), which are in rows, until each part is small enough."""
    breaks = np.flatnonzero(np.diff(cells[:, 0]))
    outline = cells[np.concatenate([[0, -1], breaks, breaks + 1])]
    lengths = np.ptp(outline @ DIRECTIONS.T, axis=0)
    if _fits(len(cells), lengths, spacing, options):
        return [cells]
    local = cells - outline.min(axis=0)
    halves = np.zeros(np.ptp(outline, axis=0) + 1, np.int32)
    halves[tuple(local.T)] = 1 + _beyond_cut(local, DIRECTIONS[lengths > 0.6 * lengths.max()])
    parts = absorb_small(connected(halves), _smallest(spacing, options))[tuple(local.T)]
    if len(numbers := np.flatnonzero(np.bincount(parts))) == 1:
        return [cells]
    return [piece for n in numbers for piece in _halve(cells[parts == n], spacing, options)]


def _beyond_cut(cells: Ints, directions: Floats) -> Mask:
    """Mark the cells beyond the shortest straight cut near the middle, across some direction."""
    best, beyond = np.inf, np.zeros(len(cells), bool)
    for position in directions @ cells.T.astype(float):
        bins = (position - (position.min() - 0.25)).astype(int)
        counts = np.bincount(bins)
        imbalance = np.abs(np.cumsum(counts) / len(cells) - 0.5)
        widths = ndimage.uniform_filter1d(counts.astype(float), 5)
        costs = np.where(imbalance <= max(0.2, imbalance.min()), widths * (1 + imbalance), np.inf)
        if costs.min() < best:
            best, beyond = costs.min(), bins > costs.argmin()
    return beyond


def _tile(parts: Ints, raster: Raster, options: RoomOptions) -> Ints:
    """Cut the parts along the grid, and join tiles while they fit, by the longest border first."""
    spacing = raster.resolution
    side = min(math.sqrt(TILE_AREA * options.max_room_area), TILE_LENGTH * options.max_room_length)
    corner = Pose(yaw=-raster.origin.yaw).apply(raster.origin[:2])[::-1]
    tile_rows, tile_columns = (
        np.floor((start + (np.arange(count) + 0.5) * spacing) / side + 1e-6).astype(np.int32)
        for start, count in zip(corner, parts.shape, strict=True)
    )
    tiles = connected((4 * parts + 2 * (tile_rows[:, None] % 2) + tile_columns % 2) * (parts > 0))
    sizes, lows, highs, cells = _measure(tiles)
    first, second = contacts(tiles)
    inner = parts.flat[first] == parts.flat[second]
    ends = np.sort([tiles.flat[first[inner]], tiles.flat[second[inner]]], axis=0).astype(np.int64)
    keys, borders = np.unique(ends[0] * len(sizes) + ends[1], return_counts=True)
    pairs = np.column_stack(np.divmod(keys, len(sizes)))
    # Ties go by a hash of the place. In raster order, one change would shift all pairs of an aisle.
    rows, columns = (
        tile_rows[cells[pairs, 0]].sum(axis=1),
        tile_columns[cells[pairs, 1]].sum(axis=1),
    )
    lots = (rows * 73856093 ^ columns * 19349663) % 1009
    ample = sizes[pairs].min(axis=1) >= _smallest(spacing, options)
    pieces = DisjointSet(range(len(sizes)))
    for one, other in pairs[np.lexsort((lots, -borders, ample))].tolist():
        both = [pieces[one], pieces[other]]
        size, low, high = sizes[both].sum(), lows[both].min(axis=0), highs[both].max(axis=0)
        if _fits(size, high - low, spacing, options) and pieces.merge(*both):
            sizes[both], lows[both], highs[both] = size, low, high
    return np.array([pieces[tile] for tile in pieces], np.int32)[tiles]


def _measure(tiles: Ints) -> tuple[Ints, Floats, Floats, Ints]:
    """Return, by number, the tiles' sizes, their bounds along the directions, and a cell each."""
    firsts, lasts = run_ends(tiles)
    sizes = np.bincount(tiles.flat[firsts], lasts - firsts + 1).astype(int)
    outline = np.concatenate([[0], firsts, lasts])  # the first cell stands for the number 0
    outline = outline[np.argsort(tiles.flat[outline], kind="stable")]
    starts = np.searchsorted(tiles.flat[outline], np.arange(len(sizes)))
    cells = np.column_stack(np.unravel_index(outline, tiles.shape))
    along = cells.astype(np.float32) @ DIRECTIONS.T.astype(np.float32)
    lows, highs = np.minimum.reduceat(along, starts), np.maximum.reduceat(along, starts)
    return sizes, lows, highs, cells[starts]


def _fits(size: int, lengths: Floats, spacing: float, options: RoomOptions) -> bool:
    small = size * spacing**2 <= options.max_room_area
    return bool(small and lengths.max() * spacing <= options.max_room_length)


def _smallest(spacing: float, options: RoomOptions) -> float:
    """Return the cells of a piece that is worth having."""
    return min(options.min_room_area, options.max_room_area / 8) / spacing**2
