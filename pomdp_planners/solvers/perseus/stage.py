"""One backup stage (Spaan and Vlassis 2005, section 3.1)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit

from pomdp_planners.arrays import Csr, Floats, Ints
from pomdp_planners.models.tabular import Tables
from pomdp_planners.solvers.perseus.backup import (
    Workspace,
    best_vectors,
    build_vector,
    look_ahead,
    make_workspace,
)

BACKUPS_PER_CALL = 64  # between two looks at the clock and the cancel check
ROUNDING = 1e-12


class ValueFunction(NamedTuple):
    """Vectors (S, K) with their actions (K,); the best one, and its value, at each belief (B,)."""

    by_state: Floats
    actions: Ints
    best: Ints
    values: Floats


def value_function(vectors: Floats, actions: Ints, beliefs: Csr) -> ValueFunction:
    by_state = np.ascontiguousarray(vectors.T)
    return ValueFunction(by_state, actions, *best_vectors(by_state, beliefs))


def backup_stage(
    tables: Tables,
    likelihoods: Csr,
    beliefs: Csr,
    old: ValueFunction,
    enough: Floats,
    gain: float,
    rng: np.random.Generator,
    expired: Callable[[], bool],
) -> ValueFunction:
    """A value function that is worth `enough` (B,) at each belief, as `old` is, even if cut short.

    With a finite `gain`, every belief is backed up, and keeps its vector if that gains so much.
    `likelihoods` has a row p(o | s) over the states for each sensor and observation.
    """
    # The vector that suits an observation under a flat prior follows it wherever the belief has no
    # say. Each new vector is then good far from its own belief, and a stage needs only a few.
    fallback = best_vectors(old.by_state, likelihoods)[0].reshape(-1, tables.observations)
    work = make_workspace(tables, len(old.actions))
    order = rng.permutation(len(old.values))
    values = np.full(len(order), -np.inf)
    parts = []
    while len(order):
        vectors, actions, order = _improve(
            tables, beliefs, old, fallback, order, values, enough, gain, work
        )
        parts.append((vectors, actions))
        if len(order) and expired():
            parts.append((old.by_state.T, old.actions))
            break
    vectors, actions = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    new = value_function(vectors, actions, beliefs)
    used, best = np.unique(new.best, return_inverse=True)
    return ValueFunction(new.by_state.take(used, axis=1), actions[used], best, new.values)


@njit(cache=True)
def _improve(
    tables: Tables,
    beliefs: Csr,
    old: ValueFunction,
    fallback: Ints,
    order: Ints,
    values: Floats,
    enough: Floats,
    gain: float,
    work: Workspace,
) -> tuple[Floats, Ints, Ints]:
    """Steps 2 to 4 for the first beliefs of `order`: new vectors, their actions, what is left."""
    starts, states, weights = beliefs
    vectors = np.empty((BACKUPS_PER_CALL, len(old.by_state)))
    actions = np.empty(BACKUPS_PER_CALL, np.int64)
    count, backups, position = 0, 0, 0
    while position < len(order) and backups < BACKUPS_PER_CALL:
        i = order[position]
        position += 1
        improved = values[i] >= enough[i] - ROUNDING * abs(enough[i])
        if improved and gain == np.inf:
            continue
        backups += 1
        low, high = starts[i], starts[i + 1]
        action, value = look_ahead(tables, old.by_state, states[low:high], weights[low:high], work)
        if improved and value < values[i] + gain:
            continue
        if value >= old.values[i]:
            build_vector(tables, old.by_state, action, fallback, work, vectors[count])
            actions[count] = action
        else:
            for state in range(len(old.by_state)):
                vectors[count, state] = old.by_state[state, old.best[i]]
            actions[count] = old.actions[old.best[i]]
        for j in order[position:]:
            value = 0.0
            for entry in range(starts[j], starts[j + 1]):
                value += weights[entry] * vectors[count, states[entry]]
            values[j] = max(values[j], value)
        count += 1
    return vectors[:count], actions[:count], order[position:]
