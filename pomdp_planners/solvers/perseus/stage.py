"""This module runs one backup stage (Spaan and Vlassis 2005, section 3.1)."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pomdp_planners.models.tabular import Tables
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.policies.vector_table import (
    VectorTable,
    commit,
    exact_value,
    find_best,
    has_room,
    next_vector,
    set_row,
)
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.perseus.backup import (
    Fallback,
    Workspace,
    build_vector,
    look_ahead,
    make_fallback,
)
from pomdp_planners.solvers.perseus.belief_set import BeliefSet, value_at
from pomdp_planners.solvers.perseus.value_function import ROUNDING, ValueFunction

WORK_PER_CALL = 10_000_000  # between two looks at the clock: some milliseconds


class Targets(NamedTuple):
    """These are the values that a stage must reach at each of B beliefs, and the old vectors."""

    best: Ints  # (B,): the old vector
    values: Floats  # (B,): its value
    thresholds: Floats  # (B,): a new vector that is worth this much improves the belief
    kept: Mask  # the old vectors that are carried over, as no backup beat them
    gain: float  # an improved belief is backed up too, if this is finite, and must gain so much


def backup_stage(
    function: ValueFunction,
    orders: list[Ints],
    stop: Cancel,
    *,
    gain: float = math.inf,
    slack: float = 0.0,
    keep_old: bool = False,
    in_place: bool = False,
) -> float:
    """Improve the beliefs of `orders`, one list a thread, and return `function.advance`'s rise.

    Args:
        gain: if finite, improved beliefs are backed up too, and must gain this much.
        slack: lets a value dip so far below its highest yet, which saves vectors.
        keep_old: count every belief as improved from the start.
        in_place: let a backup use the vectors of those before it, as in Gauss-Seidel.
    """
    tables, old, beliefs = function.model.tables, function.table, function.beliefs
    fallback = make_fallback(tables, old, function.lower_bound)
    thresholds = function.thresholds(slack)

    def run(order: Ints, new: VectorTable, work: Workspace) -> bool:
        kept, seen = np.full(function.size, keep_old), new if in_place else old
        targets = Targets(function.best, function.values, thresholds, kept, gain)
        while len(order) and not stop():
            if (done := _back_up(tables, seen, new, fallback, beliefs, order, targets, work)) < 0:
                break
            order = order[done:]
        return not len(order)

    return function.advance([partial(run, order) for order in orders], thresholds, stop)


@kernel
def _back_up(
    tables: Tables,
    seen: VectorTable,
    new: VectorTable,
    fallback: Fallback,
    beliefs: BeliefSet,
    order: Ints,
    targets: Targets,
    work: Workspace,
) -> int:
    """Improve the first beliefs of `order`. Return how many, or -1 if `new` is full.

    Backups draw on `seen`, and go into `new`. A belief is tested for improvement only in its turn.
    """
    pause = work.counts[1] + WORK_PER_CALL
    for position in range(len(order)):
        if work.counts[1] > pause:
            return position
        i = order[position]
        low, high, block = beliefs.starts[i], beliefs.starts[i + 1], beliefs.block_of[i]
        states, weights = beliefs.states[low:high], beliefs.weights[low:high]
        reached = targets.values[i] if targets.kept[targets.best[i]] else -np.inf
        if reached < targets.thresholds[i] or targets.gain < np.inf:
            set_row(new.blocks, block, states, weights, work.rows, 0)
            work.counts[1] += find_best(new, work.rows, 1, new.first_tile) + 3 * len(states)
            reached = max(reached, value_at(new, work.rows.best[0], block, states, weights))
        improved = reached >= targets.thresholds[i]
        if improved and targets.gain == np.inf:
            continue
        if not has_room(new, block):
            return -1
        action, value = look_ahead(tables, seen, states, weights, work)
        needed = max(reached, targets.values[i]) + targets.gain if improved else targets.values[i]
        if value >= needed - 1e-6 * abs(needed):  # the look-ahead is in single precision
            vector = next_vector(new, block)
            build_vector(tables, fallback, block, action, work, vector)
            value = exact_value(new.blocks, block, vector, states, weights)
            if value >= needed - ROUNDING * abs(needed):
                commit(new, block, action)
                continue
        if not improved:
            targets.kept[targets.best[i]] = True
    return len(order)
