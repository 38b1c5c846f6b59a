"""This module does the point-based backup (Spaan and Vlassis 2005, equations 10 to 12)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.discrete import Sparse, make_sparse, predict
from pomdp_planners.models.blocks import WHOLE, Blocks
from pomdp_planners.models.tabular import Tables
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import int64, kernel, uint32, uint64
from pomdp_planners.policies.vector_table import Rows, VectorTable, find_best, make_rows

BATCH = 4096  # entries of successor beliefs that are searched for together
NEGLIGIBLE = 1e-7  # a state of less weight has no say in the choice of vectors


class Workspace(NamedTuple):
    """A `Workspace` holds the arrays that one thread's backups reuse."""

    predicted: Sparse
    rows: Rows  # successor beliefs
    observations: Ints  # each row's
    filled: Ints  # where each row's next entry goes
    slot: Ints  # (O,): an observation's row, or -1
    first_rows: Ints  # (A + 1,)
    follows: Ints  # (O,): the vector that follows each observation, or -1
    future: Floats  # (S,)
    stamps: Ints  # (S,): the `counts[0]` at which `future` was computed
    counts: Ints  # vectors built, and work done


class Fallback(NamedTuple):
    """A `Fallback` says which vector follows an observation that the belief cannot give.

    Any would do. The one that suits the observation under a flat prior makes each new vector good
    far from its own belief, so that a stage needs only a few.
    """

    vectors: Ints  # (blocks, sensors, O); -1 until it is needed
    table: VectorTable
    lower_bound: float  # the value of a vector outside its block


def make_workspace(tables: Tables) -> Workspace:
    """Allocate a workspace that is large enough for any belief of the model."""
    entries = BATCH + int(np.diff(tables.observation[0][:: tables.states]).max())
    rows = min(entries, len(tables.sensor) * tables.observations) + 32
    return Workspace(
        make_sparse(tables.states),
        make_rows(rows, entries + tables.states),
        np.empty(rows, np.uint32),
        np.empty(rows, np.uint32),
        np.full(tables.observations, -1, np.int32),
        np.empty(len(tables.sensor) + 1, np.int64),
        np.empty(tables.observations, np.int32),
        np.empty(tables.states),
        np.zeros(tables.states, np.int64),
        np.zeros(2, np.int64),
    )


def make_fallback(tables: Tables, table: VectorTable, lower_bound: float) -> Fallback:
    """Return an empty `Fallback`, which backups fill in from `table` as they need it."""
    shape = (len(table.head), tables.sensor.max() + 1, tables.observations)
    return Fallback(np.full(shape, -1, np.int32), table, lower_bound)


@kernel
def _split(
    tables: Tables, blocks: Blocks, sensor: int, reached: int, work: Workspace, first: int
) -> int:
    """Add a row from `first` on for each observation of `work.predicted`; return the new count."""
    starts, columns, values = tables.observation
    starts, rows, slot = starts[sensor * tables.states :], work.rows, work.slot
    states, weights, filled = work.predicted.states, work.predicted.weights, work.filled
    count = first
    for i in range(reached):
        if weights[i] > NEGLIGIBLE:
            block = blocks.of[states[i]]
            for entry in range(starts[states[i]], starts[states[i] + 1]):
                if slot[columns[entry]] < 0:
                    slot[columns[entry]], work.observations[count] = count, columns[entry]
                    filled[count], rows.block_of[count] = 0, block
                    count += 1
                row = uint32(slot[columns[entry]])
                filled[row] += 1
                if rows.block_of[row] != block:
                    rows.block_of[row] = WHOLE
    for row in range(first, count):
        rows.starts[row + 1], filled[row] = rows.starts[row] + filled[row], rows.starts[row]
    for i in range(reached):
        if weights[i] > NEGLIGIBLE:
            state, position = states[i], blocks.position[states[i]]
            for entry in range(starts[state], starts[state + 1]):
                row = uint32(slot[columns[entry]])
                at = filled[row]
                rows.positions[at] = state if rows.block_of[row] == WHOLE else position
                rows.weights[at], filled[row] = weights[i] * values[entry], at + 1
    for row in range(first, count):
        slot[work.observations[row]] = -1
    work.counts[1] += 4 * (reached + int64(rows.starts[count] - rows.starts[first]))
    return count


@kernel
def look_ahead(
    tables: Tables, table: VectorTable, states: Ints, weights: Floats, work: Workspace
) -> tuple[int, float]:
    """Return a belief's best action and its value, and fill in `work.follows`."""
    first, last, follows = int64(0), len(tables.sensor), work.follows
    rows, best_action, best_value = work.rows, -1, -np.inf
    while first < last:
        end = count = work.first_rows[first] = 0
        for action in range(first, last):
            reached = predict(tables, states, weights, action, work.predicted)
            count = _split(tables, table.blocks, tables.sensor[action], reached, work, count)
            end, work.first_rows[action + 1] = action + 1, count
            if rows.starts[count] > BATCH:
                break
        work.counts[1] += find_best(table, rows, count, 0)
        for action in range(first, end):
            value, reward = 0.0, tables.reward[action]
            for row in range(work.first_rows[action], work.first_rows[action + 1]):
                value += tables.discount * rows.score[row]
            for i in range(len(states)):
                value += weights[i] * reward[states[i]]
            if value > best_value:
                best_action, best_value = action, value
        if best_action >= first:
            for observation in range(len(follows)):
                follows[observation] = -1
            for row in range(work.first_rows[best_action], work.first_rows[best_action + 1]):
                follows[work.observations[row]] = rows.best[row]
        first = end
    return best_action, best_value


@kernel
def _fall_back(
    tables: Tables, fallback: Fallback, block: int, sensor: int, work: Workspace
) -> None:
    """Fill in a block's fallbacks. Two threads may do so at once, with the same result."""
    blocks = fallback.table.blocks
    members = blocks.members[blocks.starts[block] : blocks.starts[block + 1]]
    for i in range(len(members)):
        work.predicted.states[i], work.predicted.weights[i] = members[i], 1.0
    count = _split(tables, blocks, sensor, len(members), work, int64(0))
    find_best(fallback.table, work.rows, count, 0)
    for row in range(count):
        fallback.vectors[block, sensor, work.observations[row]] = work.rows.best[row]


@kernel
def build_vector(
    tables: Tables, fallback: Fallback, block: int, action: int, work: Workspace, vector: Floats
) -> None:
    """Fill `vector` with an action's backup over a block's states. Complete `work.follows`."""
    blocks, vectors, sensor = fallback.table.blocks, fallback.table.vectors, tables.sensor[action]
    moves, ends, chances = tables.transition
    sensor_rows, seen, likelihoods = tables.observation
    moves, sensor_rows = moves[action * tables.states :], sensor_rows[sensor * tables.states :]
    members = blocks.members[blocks.starts[block] : blocks.starts[block + 1]]
    work.counts[0] += 1
    stamp, effort, follows = work.counts[0], 0, work.follows
    for i in range(len(members)):
        state, expected = members[i], 0.0
        for move in range(moves[state], moves[state + 1]):
            end = ends[move]
            if work.stamps[end] != stamp:
                future, end_block, position = 0.0, blocks.of[end], blocks.position[end]
                for entry in range(sensor_rows[end], sensor_rows[end + 1]):
                    if follows[seen[entry]] < 0:
                        prior = WHOLE if block == WHOLE else int64(end_block)
                        if fallback.vectors[prior, sensor, seen[entry]] < 0:
                            _fall_back(tables, fallback, prior, sensor, work)
                        follows[seen[entry]] = fallback.vectors[prior, sensor, seen[entry]]
                    after = uint32(follows[seen[entry]])
                    offset, value = uint64(vectors.offsets[after]), fallback.lower_bound
                    if vectors.block_of[after] == end_block:
                        value = vectors.entries[offset + position]
                    elif vectors.block_of[after] == WHOLE:
                        value = vectors.entries[offset + end]
                    future += likelihoods[entry] * value
                    effort += 1
                work.future[end], work.stamps[end] = future, stamp
            expected += chances[move] * work.future[end]
            effort += 1
        vector[i] = tables.reward[action, state] + tables.discount * expected
    work.counts[1] += 2 * effort
