"""Alpha vectors as the compiled kernels hold them, and the search for the best one.

Each vector is kept exactly, over its block's states. A single-precision copy in a tile, state by
state beside 31 others of its block, serves only to choose among them, so rounding never reaches a
value. A block's tiles form a list, newest first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.models.blocks import WHOLE, Blocks
from pomdp_planners.numerics import simd
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import inlined, int64, kernel, uint64
from pomdp_planners.numerics.simd import LANES

VECTORS, ENTRIES, TILES, TILED = range(4)  # the four things that a table has room for


class Vectors(NamedTuple):
    """Vector k is `entries[offsets[k]:]`, as long as the block `homes[k]`."""

    entries: Floats
    offsets: Ints
    homes: Ints
    actions: Ints


class VectorTable(NamedTuple):
    blocks: Blocks
    vectors: Vectors
    tiled: Floats
    tile_offsets: Ints
    tile_next: Ints
    tile_vectors: Ints  # (tiles, LANES); spare lanes repeat the first
    tile_fill: Ints
    head: Ints  # each block's newest tile, or -1
    first_tile: int  # earlier ones are shared with other tables, and not added to
    used: Ints  # (4,): where the next vector, entry, tile and tiled entry go
    limit: Ints  # (4,)


class Rows(NamedTuple):
    """Sparse beliefs, not normalised, for `find_best` to fill in `best` and `score`."""

    starts: Ints
    places: Ints  # within the row's block
    weights: Floats
    homes: Ints
    best: Ints
    score: Floats


def make_rows(count: int, entries: int) -> Rows:
    return Rows(
        np.zeros(count + 1, np.uint32),
        np.empty(entries, np.uint32),
        np.empty(entries, np.float32),
        np.empty(count, np.uint32),
        np.empty(count, np.int32),
        np.empty(count, np.float32),
    )


def spread_over(blocks: Blocks, dense: Floats) -> Vectors:
    """Row k of `dense` (K, S), for action k, as a vector of each block."""
    count, sizes = len(dense), blocks.sizes
    offsets = np.arange(count)[:, None] * len(blocks.members) + blocks.starts[:-1]
    homes, actions = np.tile(np.arange(len(sizes)), count), np.arange(count).repeat(len(sizes))
    return Vectors(dense.take(blocks.members, axis=1).ravel(), offsets.ravel(), homes, actions)


def room_for(blocks: Blocks, homes: Ints) -> Ints:
    """What vectors in these blocks take of a table, (4,)."""
    counts, sizes = np.bincount(homes, minlength=len(blocks.starts) - 1), blocks.sizes
    tiles = -(-counts // LANES)
    return np.array([len(homes), counts @ sizes, tiles.sum(), LANES * tiles @ sizes])


def make_table(
    blocks: Blocks, source: Vectors, chosen: Ints, spare: Ints | None = None
) -> VectorTable:
    """A table of the chosen vectors, numbered in that order, with `spare` room (4,) for more."""
    room = room_for(blocks, source.homes[chosen]) + (0 if spare is None else spare)
    count, tiles = room[VECTORS], room[TILES]
    tiled = np.empty(room[TILED] + 16, np.float32)
    table = VectorTable(
        blocks,
        Vectors(np.empty(room[ENTRIES]), *np.zeros((3, count), np.int64)),
        tiled[-tiled.ctypes.data // 4 % 16 :],  # starts on a cache line
        np.empty(tiles, np.int64),
        np.empty(tiles, np.int64),
        np.empty((tiles, LANES), np.int32),
        np.empty(tiles, np.int64),
        np.full(len(blocks.starts) - 1, -1),
        0,
        np.zeros(4, np.int64),
        room,
    )
    _copy(source, chosen.astype(np.int64), table)
    return table


def branch(table: VectorTable, first: Ints, room: Ints) -> VectorTable:
    """The same vectors, with a share of the spare room that one thread can add to alone."""
    return table._replace(
        head=table.head.copy(), first_tile=int(first[TILES]), used=first.copy(), limit=first + room
    )


@kernel
def _copy(source: Vectors, chosen: Ints, table: VectorTable) -> None:
    for k in chosen:
        vector, original = draft(table, source.homes[k]), source.entries[source.offsets[k] :]
        for place in range(len(vector)):
            vector[place] = original[place]
        commit(table, source.homes[k], source.actions[k])


@kernel
def has_room(table: VectorTable, block: int) -> bool:
    size, left = table.blocks.starts[block + 1] - table.blocks.starts[block], table.limit
    if table.used[VECTORS] >= left[VECTORS] or table.used[ENTRIES] + size > left[ENTRIES]:
        return False
    if table.head[block] >= table.first_tile and table.tile_fill[table.head[block]] < LANES:
        return True
    return table.used[TILES] < left[TILES] and table.used[TILED] + LANES * size <= left[TILED]


@inlined
def draft(table: VectorTable, block: int) -> Floats:
    """Where to write the block's next vector, before `commit`."""
    size = table.blocks.starts[block + 1] - table.blocks.starts[block]
    return table.vectors.entries[table.used[ENTRIES] : table.used[ENTRIES] + size]


@kernel
def commit(table: VectorTable, block: int, action: int) -> int:
    """Add the draft, and return its number."""
    vector, used, vectors = draft(table, block), table.used, table.vectors
    number, tile = used[VECTORS], table.head[block]
    vectors.offsets[number], vectors.homes[number] = used[ENTRIES], block
    vectors.actions[number] = action
    used[VECTORS] += 1
    used[ENTRIES] += len(vector)
    if tile >= table.first_tile and table.tile_fill[tile] < LANES:
        lane, tiled = table.tile_fill[tile], table.tiled[table.tile_offsets[tile] :]
        for place in range(len(vector)):
            tiled[place * LANES + lane] = vector[place]
        table.tile_vectors[tile, lane] = number
        table.tile_fill[tile] += 1
        return number
    table.tile_next[used[TILES]], tile, tiled = tile, used[TILES], table.tiled[used[TILED] :]
    table.head[block], table.tile_offsets[tile], table.tile_fill[tile] = tile, used[TILED], 1
    used[TILES] += 1
    used[TILED] += LANES * len(vector)
    for place in range(len(vector)):
        for lane in range(LANES):
            tiled[place * LANES + lane] = vector[place]
    for lane in range(LANES):
        table.tile_vectors[tile, lane] = number
    return number


@kernel
def find_best(table: VectorTable, rows: Rows, count: int, oldest_tile: int) -> int:
    """Each row's best vector in its block, from `oldest_tile` on; -1 if there is none.

    Returns the work done, in multiplications of a whole tile's row.
    """
    first = work = 0
    while first < count:
        last = first
        while last < count and rows.homes[last] == rows.homes[first]:
            rows.best[last], rows.score[last] = -1, -np.inf
            last += 1
        tile = table.head[rows.homes[first]]
        while tile >= oldest_tile:  # the outer loop, so that a tile stays in the nearest cache
            tiled = table.tiled[table.tile_offsets[tile] :]
            for row in range(first, last):
                entry, end = uint64(rows.starts[row]), uint64(rows.starts[row + 1])
                even = odd = simd.zeros()  # two sums, so that neither waits for the other
                while entry + uint64(1) < end:
                    second = entry + uint64(1)
                    even = simd.add_scaled(
                        even, rows.weights[entry], tiled, LANES * rows.places[entry]
                    )
                    odd = simd.add_scaled(
                        odd, rows.weights[second], tiled, LANES * rows.places[second]
                    )
                    entry += uint64(2)
                if entry < end:
                    even = simd.add_scaled(
                        even, rows.weights[entry], tiled, LANES * rows.places[entry]
                    )
                scores = simd.add(even, odd)
                top = simd.largest(scores)
                if top > rows.score[row]:
                    rows.score[row] = top
                    rows.best[row] = table.tile_vectors[tile, simd.position(scores, top)]
            work += int64(rows.starts[last] - rows.starts[first]) + 4 * (last - first)
            tile = table.tile_next[tile]
        first = last
    return work


@kernel
def home_of(blocks: Blocks, states: Ints) -> int:
    """The block that holds all these states."""
    home = int64(blocks.of[states[0]])
    for state in states:
        if blocks.of[state] != home:
            return WHOLE
    return home


@kernel
def set_row(blocks: Blocks, home: int, states: Ints, weights: Floats, rows: Rows, row: int) -> None:
    """Put a belief in a row, after those before it."""
    start = rows.starts[row]
    places, copied = rows.places[start:], rows.weights[start:]
    for i in range(len(states)):
        places[i] = states[i] if home == WHOLE else blocks.position[states[i]]
        copied[i] = weights[i]
    rows.starts[row + 1], rows.homes[row] = start + len(states), home


@kernel
def best_action(table: VectorTable, states: Ints, weights: Floats, rows: Rows) -> int:
    """The policy's choice at a belief."""
    home = home_of(table.blocks, states)
    set_row(table.blocks, home if table.head[home] >= 0 else WHOLE, states, weights, rows, 0)
    find_best(table, rows, 1, 0)
    return table.vectors.actions[rows.best[0]]


@kernel
def exact_value(blocks: Blocks, home: int, vector: Floats, states: Ints, weights: Floats) -> float:
    """Of a vector at a belief, both in the block `home`."""
    value = 0.0
    for i in range(len(states)):
        value += weights[i] * vector[states[i] if home == WHOLE else blocks.position[states[i]]]
    return value
