"""The beliefs that Perseus plans for."""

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
    exact_value,
    find_best,
    home_of,
    set_row,
)
from pomdp_planners.solvers.perseus.backup import BATCH

GRAIN = 4096  # beliefs whose square roots agree to one part in so many count as one


class BeliefSet(NamedTuple):
    """Sparse rows in single precision, each with its block and a hash."""

    starts: Ints
    states: Ints
    weights: Floats
    homes: Ints
    keys: Ints

    @property
    def size(self) -> int:
        return len(self.homes)


def make_beliefs(blocks: Blocks, starts: Ints, states: Ints, weights: Floats) -> BeliefSet:
    """From the arrays of a sparse matrix whose rows sum to 1."""
    beliefs = BeliefSet(
        starts.astype(np.int64),
        states.astype(np.uint32),
        weights.astype(np.float32),
        *np.empty((2, len(starts) - 1), np.int64),
    )
    _describe(blocks, beliefs)
    return beliefs


def from_rows(blocks: Blocks, rows: sparse.csr_array) -> BeliefSet:
    """The rows, normalised."""
    weights = rows.data / rows.sum(axis=1).repeat(np.diff(rows.indptr))
    return make_beliefs(blocks, rows.indptr, rows.indices, weights)


def anchors(blocks: Blocks) -> BeliefSet:
    """The uniform belief of each block, in their order. They keep a vector in every block."""
    weights = (1 / blocks.sizes).repeat(blocks.sizes)
    return make_beliefs(blocks, blocks.starts, blocks.members, weights)


def joined(*parts: tuple[BeliefSet, Ints | None]) -> BeliefSet:
    """The chosen beliefs of each set, or all of them, one after another."""
    picks = [(s, np.arange(s.size) if chosen is None else chosen) for s, chosen in parts]
    lengths = np.concatenate([[0], *(s.starts[c + 1] - s.starts[c] for s, c in picks)])
    starts = lengths.cumsum()
    whole = BeliefSet(
        starts,
        np.empty(starts[-1], np.uint32),
        np.empty(starts[-1], np.float32),
        np.concatenate([s.homes[c] for s, c in picks]),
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
    """The best of the table's own vectors at the beliefs of `order`, or -1. Returns the work."""
    first = effort = 0
    while first < len(order):
        count = 0
        while first + count < len(order) and count < 32 and rows.starts[count] <= BATCH:
            i = order[first + count]
            low, high = beliefs.starts[i], beliefs.starts[i + 1]
            if table.head[beliefs.homes[i]] < table.first_tile:
                high = low
            states, weights = beliefs.states[low:high], beliefs.weights[low:high]
            set_row(table.blocks, beliefs.homes[i], states, weights, rows, count)
            count += 1
        effort += find_best(table, rows, count, table.first_tile) + 3 * int64(rows.starts[count])
        for row in range(count):
            i = order[first + row]
            low, high = beliefs.starts[i], beliefs.starts[i + 1]
            states, weights = beliefs.states[low:high], beliefs.weights[low:high]
            best[i] = rows.best[row]
            values[i] = value_at(table, rows.best[row], beliefs.homes[i], states, weights)
        first += count
    return effort


@kernel
def value_at(table: VectorTable, number: int, home: int, states: Ints, weights: Floats) -> float:
    if number < 0:
        return -np.inf
    vector = table.vectors.entries[table.vectors.offsets[number] :]
    return exact_value(table.blocks, home, vector, states, weights)


@kernel
def _copy(source: BeliefSet, chosen: Ints, target: BeliefSet, first: int) -> None:
    for i in range(len(chosen)):
        low, high, to = (
            source.starts[chosen[i]],
            source.starts[chosen[i] + 1],
            target.starts[first + i],
        )
        states, weights = source.states[low:high], source.weights[low:high]
        new_states, new_weights = target.states[to:], target.weights[to:]
        for entry in range(len(states)):
            new_states[entry], new_weights[entry] = states[entry], weights[entry]


@kernel
def _describe(blocks: Blocks, beliefs: BeliefSet) -> None:
    for i in range(len(beliefs.homes)):
        low, high = beliefs.starts[i], beliefs.starts[i + 1]
        states, weights, key = beliefs.states[low:high], beliefs.weights[low:high], 0
        for entry in range(len(states)):  # a sum, because the states come in any order
            mixed = (int64(states[entry]) + 1) * 0x2545F4914F6CDD1D
            mixed = (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9
            key += (mixed ^ (mixed >> 32)) * int64(np.sqrt(weights[entry]) * GRAIN + 0.5)
        beliefs.homes[i], beliefs.keys[i] = home_of(blocks, states), key
