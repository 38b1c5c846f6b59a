"""The set of beliefs that Perseus plans for."""

from __future__ import annotations

import numpy as np
from numba import njit
from scipy import sparse

from pomdp_planners.arrays import Floats, Ints
from pomdp_planners.beliefs.discrete import sample_step
from pomdp_planners.models.tabular import Tables, TabularModel


def explore(
    model: TabularModel, count: int, depth: int, rng: np.random.Generator
) -> sparse.csr_array:
    """`count` beliefs as rows: the start, then those met on random walks of `depth` steps."""
    first_states = rng.choice(model.states, count // depth + 1, p=model.start / model.start.sum())
    weights, states, starts = _walk(model.tables, model.start, first_states, count, depth, rng)
    return sparse.csr_array((weights, states, starts), shape=(count, model.states))


@njit(cache=True)
def _walk(
    tables: Tables,
    start: Floats,
    first_states: Ints,
    count: int,
    depth: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints, Ints]:
    support = np.flatnonzero(start).astype(np.int32)
    state, states, weights = first_states[0], support, start[support]
    all_states, all_weights = list(states), list(weights)
    starts, scratch = np.zeros(count + 1, np.int64), np.zeros(len(start))
    starts[1] = len(states)
    for step in range(count - 1):
        if step % depth == 0:
            state, states, weights = first_states[step // depth], support, start[support]
        action = int(rng.random() * len(tables.sensor))
        state, states, weights = sample_step(tables, state, states, weights, action, rng, scratch)
        for i in range(len(states)):
            all_states.append(states[i])
            all_weights.append(weights[i])
        starts[step + 2] = len(all_states)
    return np.array(all_weights), np.array(all_states), starts
