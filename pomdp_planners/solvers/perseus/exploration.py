"""This module collects the beliefs that an agent may meet, by simulated walks through a model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.beliefs.discrete import Sparse, draw, load, make_sparse, sample_step
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Ints, as_csr
from pomdp_planners.numerics.kernels import int64, kernel
from pomdp_planners.policies.vector_table import Rows, VectorTable, best_action, make_rows
from pomdp_planners.solvers.perseus.belief_set import BeliefSet, make_beliefs

MOST_ENTRIES = 50_000_000  # of the beliefs that one call collects
# A few walks follow the policy further. Late beliefs add little to the value, but a policy that has
# never met them can dither there for ever.
FAR, FAR_CHANCE = 3, 0.15


class Exploration(NamedTuple):
    """An `Exploration` policy mixes random actions, guided ones and the best vector's."""

    depth: int  # steps in a walk
    random: float = 1.0  # the mean chance of a random action; each walk draws its own
    guided: float = 0.0  # the chance that a walk has a stretch in which `action_values` chooses
    action_values: Floats = np.empty((0, 0))  # (A, S), looked up at the walk's true state


def explore(
    model: TabularModel,
    table: VectorTable,
    count: int,
    policy: Exploration,
    rng: np.random.Generator,
) -> BeliefSet:
    """Return about `count` beliefs, in the order met, from walks under the exploration policy."""
    firsts, size = model.openings, model.states
    chances = as_csr(sparse.csr_array(firsts.sum(axis=1)[None]))
    count = max(count, 1) + FAR * policy.depth
    room = min(count * size, MOST_ENTRIES + size)
    found = np.zeros(count + 1, np.int64), np.empty(room, np.uint32), np.empty(room, np.float32)
    scratch = make_sparse(size), make_sparse(size), make_rows(1, size)
    count = _collect(model.tables, table, chances, as_csr(firsts), policy, rng, found, *scratch)
    starts, states, weights = found
    end = starts[count]
    return make_beliefs(table.blocks, starts[: count + 1], states[:end], weights[:end])


@kernel
def _collect(
    tables: Tables,
    table: VectorTable,
    chances: Csr,
    first_beliefs: Csr,
    policy: Exploration,
    rng: np.random.Generator,
    found: tuple[Ints, Ints, Floats],
    belief: Sparse,
    predicted: Sparse,
    rows: Rows,
) -> int:
    starts, states, weights = found
    count, actions = 0, len(tables.sensor)
    while count + FAR * policy.depth < len(starts) - 1:
        length = load(first_beliefs, draw(chances, 0, rng.random()), belief)
        left, state = rng.random(), int64(0)
        for i in range(length):
            state, left = int64(belief.states[i]), left - belief.weights[i]
            if left < 0:
                break
        guided_from = guided_to = 0.0
        if rng.random() < policy.guided:
            guided_from = policy.depth * (rng.random() ** 2 * 0.7 - 0.05)
            guided_to = guided_from + policy.depth * rng.random() * 0.5
        random = rng.random() ** (1 / policy.random - 1)  # its mean is `policy.random`
        far = policy.random < 1 and rng.random() < FAR_CHANCE
        for step in range(policy.depth * (FAR if far else 1)):
            if rng.random() < random:
                action = int(rng.random() * actions)
            elif guided_from <= step < guided_to:
                action = 0
                for other in range(actions):
                    if policy.action_values[other, state] > policy.action_values[action, state]:
                        action = other
            else:
                action = best_action(table, belief.states[:length], belief.weights[:length], rows)
            state, length = sample_step(tables, state, belief, length, action, rng, predicted)
            if starts[count] + length > len(states):
                return count
            to_states, to_weights = states[starts[count] :], weights[starts[count] :]
            for i in range(length):
                to_states[i], to_weights[i] = belief.states[i], belief.weights[i]
            starts[count + 1] = starts[count] + length
            count += 1
            if tables.finished[state]:
                break
    return count
