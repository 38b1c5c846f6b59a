"""The point-based backup on sparse tables (Spaan and Vlassis 2005, equations 10 to 12).

A value function is held as `by_state` (S, K), so that the inner loops run along memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from pomdp_planners.arrays import Csr, Floats, Ints
from pomdp_planners.beliefs.discrete import predict
from pomdp_planners.models.tabular import Tables
from pomdp_planners.policies.alpha_vectors import best_vector, first_maximum


class Workspace(NamedTuple):
    """Arrays that one backup after another reuses."""

    scratch: Floats  # (S,), zeros between uses
    scores: Floats  # (O, K): a row for each observation that the belief can give
    slot: Ints  # (O,): an observation's row in `scores`, or -1
    seen: Ints  # (A, O): each action's observations, in the order of their rows
    chosen: Ints  # (A, O): the vector that follows each of them
    counts: Ints  # (A,): how many there are


def make_workspace(tables: Tables, vectors: int) -> Workspace:
    actions, states = tables.reward.shape
    return Workspace(
        np.zeros(states),
        np.empty((tables.observations, vectors)),
        np.full(tables.observations, -1),
        np.empty((actions, tables.observations), np.int64),
        np.empty((actions, tables.observations), np.int64),
        np.zeros(actions, np.int64),
    )


@njit(cache=True)
def best_vectors(by_state: Floats, beliefs: Csr) -> tuple[Ints, Floats]:
    """The best vector at each row of `beliefs`, and its value."""
    starts, states, weights = beliefs
    best, values = np.empty(len(starts) - 1, np.int64), np.empty(len(starts) - 1)
    scores = np.empty(by_state.shape[1])
    for i in range(len(best)):
        low, high = starts[i], starts[i + 1]
        best[i] = best_vector(by_state, states[low:high], weights[low:high], scores)
        values[i] = scores[best[i]]
    return best, values


@njit(cache=True, fastmath=True)
def look_ahead(
    tables: Tables, by_state: Floats, states: Ints, weights: Floats, work: Workspace
) -> tuple[int, float]:
    """The best action at a belief and its value (equation 8). Leaves its choices in `work`."""
    starts, columns, values = tables.observation
    scores, slot, seen = work.scores, work.slot, work.seen
    best_action, best_value = -1, 0.0
    for action in range(len(tables.sensor)):
        reached, masses = predict(tables, states, weights, action, work.scratch)
        count = 0
        for i in range(len(reached)):
            state = reached[i]
            row = tables.sensor[action] * len(by_state) + state
            for entry in range(starts[row], starts[row + 1]):
                observation, mass = columns[entry], masses[i] * values[entry]
                at = slot[observation]
                if at < 0:
                    slot[observation], seen[action, count] = count, observation
                    for k in range(scores.shape[1]):
                        scores[count, k] = mass * by_state[state, k]
                    count += 1
                else:
                    for k in range(scores.shape[1]):
                        scores[at, k] += mass * by_state[state, k]
        value = 0.0
        for at in range(count):
            work.chosen[action, at] = first_maximum(scores[at])
            value += tables.discount * scores[at, work.chosen[action, at]]
            slot[seen[action, at]] = -1
        work.counts[action] = count
        for i in range(len(states)):
            value += weights[i] * tables.reward[action, states[i]]
        if best_action < 0 or value > best_value:
            best_action, best_value = action, value
    return best_action, best_value


@njit(cache=True, fastmath=True)
def build_vector(
    tables: Tables, by_state: Floats, action: int, fallback: Ints, work: Workspace, vector: Floats
) -> None:
    """Fill `vector` (S,) by equation 12, from the choices that `look_ahead` left.

    An observation that the belief cannot give may be followed by any vector; `fallback`
    (sensors, O) says by which.
    """
    size = len(by_state)
    follows = fallback[tables.sensor[action]].copy()
    for at in range(work.counts[action]):
        follows[work.seen[action, at]] = work.chosen[action, at]
    starts, columns, values = tables.observation
    future = np.zeros(size)
    for state in range(size):
        row = tables.sensor[action] * size + state
        for entry in range(starts[row], starts[row + 1]):
            future[state] += values[entry] * by_state[state, follows[columns[entry]]]
    starts, columns, values = tables.transition
    for state in range(size):
        expected = 0.0
        for entry in range(starts[action * size + state], starts[action * size + state + 1]):
            expected += values[entry] * future[columns[entry]]
        vector[state] = tables.reward[action, state] + tables.discount * expected
