"""This module holds alpha vectors for the compiled kernels, and finds the best one at a belief.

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
from pomdp_planners.numerics.memory import check_memory
from pomdp_planners.numerics.simd import WIDTH

VECTORS, ENTRIES, TILES, TILED = range(4)  # the four things that a table has room for
UNCHECKED = 300_000_000  # bytes; Perseus makes a table at each stage, and a check takes 1 ms
ROOM_BYTES = (24, 8, 24 + 4 * WIDTH, 4)  # of a vector, an entry, a tile and a tiled entry


class Vectors(NamedTuple):
    """These are packed vectors: number k is `entries[offsets[k]:]`, over block `block_of[k]`."""

    entries: Floats
    offsets: Ints
    block_of: Ints
    actions: Ints


class VectorTable(NamedTuple):
    """A `VectorTable` holds exact vectors, their tiles, and room to add more of both."""

    blocks: Blocks
    vectors: Vectors
    tiled: Floats
    tile_offsets: Ints
    tile_next: Ints
    tile_vectors: Ints  # (tiles, WIDTH); unused columns repeat the first
    tile_fill: Ints
    head: Ints  # each block's newest tile, or -1
    first_tile: int  # earlier ones are shared with other tables, and not added to
    used: Ints  # (4,): where the next vector, entry, tile and tiled entry go
    limit: Ints  # (4,)


class Rows(NamedTuple):
    """These are sparse beliefs, not normalised, whose `best` and `score` `find_best` fills in."""

    starts: Ints
    positions: Ints  # within the row's block
    weights: Floats
    block_of: Ints
    best: Ints
    score: Floats


def make_rows(count: int, entries: int) -> Rows:
    """Allocate room for `count` beliefs that have so many non-zero `entries` between them."""
    return Rows(
        np.zeros(count + 1, np.uint32),
        np.empty(entries, np.uint32),
        np.empty(entries, np.float32),
        np.empty(count, np.uint32),
        np.empty(count, np.int32),
        np.empty(count, np.float32),
    )


def split_by_block(blocks: Blocks, dense: Floats) -> Vectors:
    """Cut each row k of `dense` (K, S) into one vector for each block, with the action k."""
    count, sizes = len(dense), blocks.sizes
    offsets = np.arange(count)[:, None] * len(blocks.members) + blocks.starts[:-1]
    block_of, actions = np.tile(np.arange(len(sizes)), count), np.arange(count).repeat(len(sizes))
    return Vectors(dense.take(blocks.members, axis=1).ravel(), offsets.ravel(), block_of, actions)


def room_for(blocks: Blocks, block_of: Ints) -> Ints:
    """Return the room (4,) that vectors in these blocks take up in a table."""
    counts, sizes = np.bincount(block_of, minlength=len(blocks.starts) - 1), blocks.sizes
    tiles = -(-counts // WIDTH)
    return np.array([len(block_of), counts @ sizes, tiles.sum(), WIDTH * tiles @ sizes])


def make_table(
    blocks: Blocks, source: Vectors, chosen: Ints, spare: Ints | None = None
) -> VectorTable:
    """Return a table of the chosen vectors, numbered in that order, with `spare` room (4,)."""
    filled = room_for(blocks, source.block_of[chosen])
    room = filled + (0 if spare is None else spare)
    needed, untouched = int(filled @ ROOM_BYTES), int((room - filled) @ ROOM_BYTES)
    if needed + untouched > UNCHECKED:
        check_memory(needed, "holding this policy's vectors", reserved=untouched)
    count, tiles = room[VECTORS], room[TILES]
    tiled = np.empty(room[TILED] + 16, np.float32)
    table = VectorTable(
        blocks,
        Vectors(np.empty(room[ENTRIES]), *np.zeros((3, count), np.int64)),
        tiled[-tiled.ctypes.data // 4 % 16 :],  # starts on a cache line
        np.empty(tiles, np.int64),
        np.empty(tiles, np.int64),
        np.empty((tiles, WIDTH), np.int32),
        np.empty(tiles, np.int64),
        np.full(len(blocks.starts) - 1, -1),
        0,
        np.zeros(4, np.int64),
        room,
    )
    _copy(source, chosen.astype(np.int64), table)
    return table


def thread_view(table: VectorTable, first: Ints, room: Ints) -> VectorTable:
    """Return the same vectors, with a share of the spare room that only one thread adds to."""
    return table._replace(
        head=table.head.copy(), first_tile=int(first[TILES]), used=first.copy(), limit=first + room
    )


@kernel
def _copy(source: Vectors, chosen: Ints, table: VectorTable) -> None:
    for k in chosen:
        vector = next_vector(table, source.block_of[k])
        original = source.entries[source.offsets[k] :]
        for position in range(len(vector)):
            vector[position] = original[position]
        commit(table, source.block_of[k], source.actions[k])


@kernel
def has_room(table: VectorTable, block: int) -> bool:
    """Return whether the table can take one more vector of this block."""
    size, left = table.blocks.starts[block + 1] - table.blocks.starts[block], table.limit
    if table.used[VECTORS] >= left[VECTORS] or table.used[ENTRIES] + size > left[ENTRIES]:
        return False
    if table.head[block] >= table.first_tile and table.tile_fill[table.head[block]] < WIDTH:
        return True
    return table.used[TILES] < left[TILES] and table.used[TILED] + WIDTH * size <= left[TILED]


@inlined
def next_vector(table: VectorTable, block: int) -> Floats:
    """Return the slice in which to write the block's next vector, before `commit`."""
    size = table.blocks.starts[block + 1] - table.blocks.starts[block]
    return table.vectors.entries[table.used[ENTRIES] : table.used[ENTRIES] + size]


@kernel
def commit(table: VectorTable, block: int, action: int) -> None:
    """Add the vector that was written in `next_vector`, with its action."""
    vector, used, vectors = next_vector(table, block), table.used, table.vectors
    number, tile = used[VECTORS], table.head[block]
    vectors.offsets[number], vectors.block_of[number] = used[ENTRIES], block
    vectors.actions[number] = action
    used[VECTORS] += 1
    used[ENTRIES] += len(vector)
    if tile >= table.first_tile and table.tile_fill[tile] < WIDTH:
        column, tiled = table.tile_fill[tile], table.tiled[table.tile_offsets[tile] :]
        for position in range(len(vector)):
            tiled[position * WIDTH + column] = vector[position]
        table.tile_vectors[tile, column] = number
        table.tile_fill[tile] += 1
        return
    table.tile_next[used[TILES]], tile, tiled = tile, used[TILES], table.tiled[used[TILED] :]
    table.head[block], table.tile_offsets[tile], table.tile_fill[tile] = tile, used[TILED], 1
    used[TILES] += 1
    used[TILED] += WIDTH * len(vector)
    for position in range(len(vector)):
        for column in range(WIDTH):
            tiled[position * WIDTH + column] = vector[position]
    for column in range(WIDTH):
        table.tile_vectors[tile, column] = number


@kernel
def find_best(table: VectorTable, rows: Rows, count: int, oldest_tile: int) -> int:
    """Find each row's best vector in its block, from `oldest_tile` on, or -1 if there is none.

    Returns the work done, in multiplications of a whole tile's row.
    """
    first = work = 0
    weights, positions = rows.weights, rows.positions
    while first < count:
        last = first
        while last < count and rows.block_of[last] == rows.block_of[first]:
            rows.best[last], rows.score[last] = -1, -np.inf
            last += 1
        tile = table.head[rows.block_of[first]]
        while tile >= oldest_tile:  # the outer loop, so that a tile stays in the nearest cache
            tiled = table.tiled[table.tile_offsets[tile] :]
            for row in range(first, last):
                entry, end = uint64(rows.starts[row]), uint64(rows.starts[row + 1])
                even = odd = simd.zeros()  # two sums, so that neither waits for the other
                while entry + uint64(1) < end:
                    second = entry + uint64(1)
                    even = simd.add_scaled(even, weights[entry], tiled, WIDTH * positions[entry])
                    odd = simd.add_scaled(odd, weights[second], tiled, WIDTH * positions[second])
                    entry += uint64(2)
                if entry < end:
                    even = simd.add_scaled(even, weights[entry], tiled, WIDTH * positions[entry])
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
def block_holding(blocks: Blocks, states: Ints) -> int:
    """Return the block that holds all these states, which may be `WHOLE`."""
    block = int64(blocks.of[states[0]])
    for state in states:
        if blocks.of[state] != block:
            return WHOLE
    return block


@kernel
def set_row(blocks: Blocks, block: int, states: Ints, belief: Floats, rows: Rows, row: int) -> None:
    """Put a belief in a row, after those before it."""
    start = rows.starts[row]
    positions, copied = rows.positions[start:], rows.weights[start:]
    for i in range(len(states)):
        positions[i] = states[i] if block == WHOLE else blocks.position[states[i]]
        copied[i] = belief[i]
    rows.starts[row + 1], rows.block_of[row] = start + len(states), block


@kernel
def best_action(table: VectorTable, states: Ints, weights: Floats, rows: Rows) -> int:
    """Return the action of the best vector at a sparse belief."""
    block = block_holding(table.blocks, states)
    set_row(table.blocks, block if table.head[block] >= 0 else WHOLE, states, weights, rows, 0)
    find_best(table, rows, 1, 0)
    return table.vectors.actions[rows.best[0]]


@kernel
def exact_value(blocks: Blocks, block: int, vector: Floats, states: Ints, belief: Floats) -> float:
    """Return a vector's value at a belief of the same block, in double precision."""
    value = 0.0
    for i in range(len(states)):
        value += belief[i] * vector[states[i] if block == WHOLE else blocks.position[states[i]]]
    return value
