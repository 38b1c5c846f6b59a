"""This module cuts drivable space into the connected pieces of squares, and joins them by moves.

A passage narrower than a square therefore still has states, and the two sides of a thin wall never
share one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.grid import Raster

# The actions, as (columns, rows) of the map's image, anticlockwise from its x axis.
MOVES = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])
FRAGMENT = 8  # fewer states than this are no region of their own
CENTRING = 0.3  # the clearance that a state's point gives up for each metre nearer to the centre


class Squares(NamedTuple):
    """`Squares` are states as in a `Lattice`, with their rows and columns (S, 2) in the raster."""

    state_at: Raster
    points: Floats
    neighbours: Ints
    cells: Ints
    squares: Ints


def find_squares(space: DrivableSpace, stride: int, centre: Point | None = None) -> Squares:
    """Cut the space into squares of `stride` cells a side, one of which is around `centre`."""
    raster, shifts = space.raster, np.zeros(2, np.int64)
    if centre:
        shifts = (stride // 2 - np.floor(raster.to_cells(centre)[::-1]).astype(np.int64)) % stride
    pieces, cells, neighbours = _join(space, space.mask, stride, shifts)
    if (slivers := _slivers(neighbours, space.parts[cells[:, 0], cells[:, 1]])).any():
        kept = np.append(~slivers, False)[pieces]
        pieces, cells, neighbours = _join(space, kept, stride, shifts)
    # Follow free space first, so that no cell is given the state behind a wall.
    sources, queue = np.empty(pieces.size, np.int32), np.empty(pieces.size, np.int32)
    for allowed in (raster.cells > 0, np.ones(pieces.shape, bool)):
        _spread(pieces, allowed, sources, queue)
    state_at = Raster(pieces, raster.resolution, raster.origin)
    squares = (cells + shifts)[:, ::-1] // stride
    return Squares(state_at, raster.centres(*cells.T), neighbours, cells, squares)


def components(neighbours: Ints, label: Ints) -> Ints:
    """Number the sets of states that are joined without a change of label."""
    joined = (neighbours >= 0) & (label[neighbours] == label[:, None])
    starts = np.append(0, joined.sum(axis=1).cumsum())
    graph = sparse.csr_matrix((np.ones(starts[-1]), neighbours[joined], starts), (len(label),) * 2)
    return connected_components(graph, directed=False)[1]


def _join(space: DrivableSpace, mask: Mask, stride: int, shifts: Ints) -> tuple[Ints, Ints, Ints]:
    """Return each cell's piece or -1, each piece's best cell (S, 2), and its neighbours (S, 8)."""
    pieces, most = np.full(mask.shape, -1, np.int32), np.count_nonzero(mask)
    cells, merits = np.empty((most, 2), np.int64), np.empty(most)  # little of this is ever touched
    rule = space.distance, space.robot.comfort, CENTRING * space.raster.resolution
    stack = np.empty((stride**2, 2), np.int64)
    count = _fill(mask, stride, shifts, rule, pieces, cells, merits, stack)
    cells, merits, squares = (
        cells[:count].copy(),
        merits[:count],
        (cells[:count] + shifts) // stride,
    )
    pairs = np.empty((2 * (stride + 1) * count, 2), np.int32)
    pairs = pairs[: _touching(pieces, squares * stride - shifts, stride, pairs)]
    # Where a square holds two pieces, the clearer gets the move, so that every move has an inverse.
    order = np.lexsort((pairs[:, 1], pairs[:, 0], -np.minimum(*merits[pairs.T])))
    neighbours = np.full((count, len(MOVES)), -1, np.int32)
    _link(pairs[order], squares, neighbours)
    return pieces, cells, neighbours


def _slivers(neighbours: Ints, part: Ints) -> Mask:
    """Return the few states that lost their only move to a piece with more clearance."""
    component = components(neighbours, part)
    sizes = np.bincount(component)[component]
    return (sizes < FRAGMENT) & (sizes < np.bincount(part)[part] / 2)


@kernel
def _fill(
    mask: Mask,
    stride: int,
    shifts: Ints,
    rule: tuple[Floats, float, float],
    pieces: Ints,
    cells: Ints,
    merits: Floats,
    stack: Ints,
) -> int:
    """Number the pieces in reading order, note each one's best cell, and return their count."""
    (distance, comfort, centring), (height, width), count = rule, mask.shape, 0
    for first in range(mask.size):
        row, column = divmod(first, width)
        if not mask[row, column] or pieces[row, column] >= 0:
            continue
        top, left = row - (row + shifts[0]) % stride, column - (column + shifts[1]) % stride
        pieces[row, column], stack[0, 0], stack[0, 1] = count, row, column
        depth, best, best_cell = 1, -1e9, first
        while depth:
            depth -= 1
            row, column = stack[depth, 0], stack[depth, 1]
            off = math.sqrt((row - top - stride // 2) ** 2 + (column - left - stride // 2) ** 2)
            merit = min(distance[row, column], comfort) - centring * off
            if merit > best or (merit == best and row * width + column < best_cell):
                best, best_cell = merit, row * width + column
            for i in range(max(row - 1, top, 0), min(row + 2, top + stride, height)):
                for j in range(max(column - 1, left, 0), min(column + 2, left + stride, width)):
                    if mask[i, j] and pieces[i, j] < 0:
                        pieces[i, j], stack[depth, 0], stack[depth, 1] = count, i, j
                        depth += 1
        merits[count], cells[count, 0], cells[count, 1] = (
            best,
            best_cell // width,
            best_cell % width,
        )
        count += 1
    return count


@kernel
def _touching(pieces: Ints, corners: Ints, stride: int, pairs: Ints) -> int:
    """List each pair of pieces that touch once, and return their count."""
    (height, width), count = pieces.shape, 0
    for piece in range(len(corners)):
        top, left, first = corners[piece, 0], corners[piece, 1], count
        for row in range(max(top, 0), min(top + stride, height)):
            for column in range(max(left, 0), min(left + stride, width)):
                if pieces[row, column] != piece:
                    continue
                for i in range(max(row - 1, 0), min(row + 2, height)):
                    for j in range(max(column - 1, 0), min(column + 2, width)):
                        if pieces[i, j] > piece and not _listed(pairs, first, count, pieces[i, j]):
                            pairs[count, 0], pairs[count, 1] = piece, pieces[i, j]
                            count += 1
    return count


@kernel
def _listed(pairs: Ints, first: int, end: int, other: int) -> bool:
    while end > first and pairs[end - 1, 1] != other:
        end -= 1
    return end > first


@kernel
def _link(pairs: Ints, squares: Ints, neighbours: Ints) -> None:
    for i in range(len(pairs)):
        a, b = pairs[i, 0], pairs[i, 1]
        rows, columns = squares[b, 0] - squares[a, 0], squares[b, 1] - squares[a, 1]
        for move in range(len(MOVES)):
            free = neighbours[a, move] < 0 and neighbours[b, move - 4] < 0
            if free and MOVES[move, 0] == columns and MOVES[move, 1] == rows:
                neighbours[a, move], neighbours[b, move - 4] = b, a


@kernel
def _spread(owners: Ints, allowed: Mask, sources: Ints, queue: Ints) -> None:
    """Give each allowed cell that a front reaches the nearest owner among its neighbours' own."""
    (height, width), head, tail, queued = owners.shape, 0, 0, -2
    for row in range(height):
        for column in range(width):
            sources[row * width + column] = row * width + column
            if owners[row, column] == -1 and allowed[row, column]:
                for i in range(max(row - 1, 0), min(row + 2, height)):
                    for j in range(max(column - 1, 0), min(column + 2, width)):
                        if owners[i, j] >= 0 and owners[row, column] == -1:
                            owners[row, column], queue[tail] = queued, row * width + column
                            tail += 1
    while head < tail:
        cell, head, least = queue[head], head + 1, 2**62
        row, column = divmod(cell, width)
        owner = -1
        for i in range(max(row - 1, 0), min(row + 2, height)):
            for j in range(max(column - 1, 0), min(column + 2, width)):
                if owners[i, j] >= 0:
                    source = sources[i * width + j]
                    gap = (source // width - row) ** 2 + (source % width - column) ** 2
                    if gap < least:
                        least, owner, sources[cell] = gap, owners[i, j], source
                elif owners[i, j] == -1 and allowed[i, j]:
                    owners[i, j], queue[tail] = queued, i * width + j
                    tail += 1
        owners[row, column] = owner
