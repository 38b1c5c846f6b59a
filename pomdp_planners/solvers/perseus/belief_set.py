"""This module holds the set of beliefs that Perseus plans for, and values them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.models.blocks import Blocks
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import int64, kernel
from pomdp_planners.policies.vector_table import (
    Rows,
    VectorTable,
    block_holding,
    exact_value,
    find_best,
    set_row,
)
from pomdp_planners.solvers.perseus.backup import BATCH

GRAIN = 4096  # beliefs whose square roots agree to one part in so many count as one


class BeliefSet(NamedTuple):
    """A `BeliefSet` holds sparse beliefs in single precision, each with its block and a hash."""

    starts: Ints
    states: Ints
    weights: Floats
    block_of: Ints
    keys: Ints

    @property
    def size(self) -> int:
        """This is the number of beliefs."""
        return len(self.block_of)


def make_beliefs(blocks: Blocks, starts: Ints, states: Ints, weights: Floats) -> BeliefSet:
    """Make a set from the arrays of a CSR matrix whose rows sum to 1."""
    beliefs = BeliefSet(
        starts.astype(np.int64),
        states.astype(np.uint32),
        weights.astype(np.float32),
        *np.empty((2, len(starts) - 1), np.int64),
    )
    _find_blocks_and_keys(blocks, beliefs)
    return beliefs


def from_rows(blocks: Blocks, rows: sparse.csr_array) -> BeliefSet:
    """Make a set from the rows of a sparse matrix, normalising each."""
    weights = rows.data / rows.sum(axis=1).repeat(np.diff(rows.indptr))
    return make_beliefs(blocks, rows.indptr, rows.indices, weights)


def uniform_beliefs(blocks: Blocks) -> BeliefSet:
    """Return each block's uniform belief, in order. These keep a vector in every block."""
    weights = (1 / blocks.sizes).repeat(blocks.sizes)
    return make_beliefs(blocks, blocks.starts, blocks.members, weights)


def joined(*parts: tuple[BeliefSet, Ints | None]) -> BeliefSet:
    """Return the chosen beliefs of each set, or for None all of them, one after another."""
    picks = [(s, np.arange(s.size) if chosen is None else chosen) for s, chosen in parts]
    lengths = np.concatenate([[0], *(s.starts[c + 1] - s.starts[c] for s, c in picks)])
    starts = lengths.cumsum()
    whole = BeliefSet(
        starts,
        np.empty(starts[-1], np.uint32),
        np.empty(starts[-1], np.float32),
        np.concatenate([s.block_of[c] for s, c in picks]),
        np.concatenate([s.keys[c] for s, c in picks]),
    )
    first = 0
    for source, chosen in picks:
        _copy(source, chosen, whole, first)
        first += len(chosen)
    return whole


@kernel
def score(
    table: VectorTable, beliefs: BeliefSet, order: Ints, rows: Rows, best: Ints, values: Floats
) -> int:
    """Fill in `best` and `values` for the beliefs of `order`, and return the work done.

    Only the vectors from `table.first_tile` on count. Where there are none, `best` is -1.
    """
    first = effort = 0
    while first < len(order):
        count = 0
        while first + count < len(order) and count < 32 and rows.starts[count] <= BATCH:
            i = order[first + count]
            low, high = beliefs.starts[i], beliefs.starts[i + 1]
            if table.head[beliefs.block_of[i]] < table.first_tile:
                high = low
            states, weights = beliefs.states[low:high], beliefs.weights[low:high]
            set_row(table.blocks, beliefs.block_of[i], states, weights, rows, count)
            count += 1
        effort += find_best(table, rows, count, table.first_tile) + 3 * int64(rows.starts[count])
        for row in range(count):
            i = order[first + row]
            low, high = beliefs.starts[i], beliefs.starts[i + 1]
            states, weights = beliefs.states[low:high], beliefs.weights[low:high]
            best[i] = rows.best[row]
            values[i] = value_at(table, rows.best[row], beliefs.block_of[i], states, weights)
        first += count
    return effort


@kernel
def value_at(table: VectorTable, number: int, block: int, states: Ints, weights: Floats) -> float:
    """Return the exact value of vector `number` at a belief, or minus infinity for -1."""
    if number < 0:
        return -np.inf
    vector = table.vectors.entries[table.vectors.offsets[number] :]
    return exact_value(table.blocks, block, vector, states, weights)


@kernel
def _copy(source: BeliefSet, chosen: Ints, target: BeliefSet, first: int) -> None:
    for i in range(len(chosen)):
        low, high = source.starts[chosen[i]], source.starts[chosen[i] + 1]
        to = target.starts[first + i]
        states, weights = source.states[low:high], source.weights[low:high]
        new_states, new_weights = target.states[to:], target.weights[to:]
        for entry in range(len(states)):
            new_states[entry], new_weights[entry] = states[entry], weights[entry]


@kernel
def _find_blocks_and_keys(blocks: Blocks, beliefs: BeliefSet) -> None:
    for i in range(len(beliefs.block_of)):
        low, high = beliefs.starts[i], beliefs.starts[i + 1]
        states, weights, key = beliefs.states[low:high], beliefs.weights[low:high], 0
        for entry in range(len(states)):  # a sum, because the states come in any order
            mixed = (int64(states[entry]) + 1) * 0x2545F4914F6CDD1D
            mixed = (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9
            key += (mixed ^ (mixed >> 32)) * int64(np.sqrt(weights[entry]) * GRAIN + 0.5)
        beliefs.block_of[i], beliefs.keys[i] = block_holding(blocks, states), key
