"""Evaluation of a policy by simulating its model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from pomdp_planners.arrays import Floats, Ints, Mask
from pomdp_planners.beliefs.discrete import sample_step
from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy, best_vector


@dataclass(frozen=True, eq=False)
class Rollouts:
    """One entry an episode: its discounted and its plain sum of rewards, and its last state."""

    discounted: Floats
    total: Floats
    final_state: Ints


def simulate(
    model: TabularModel,
    policy: AlphaVectorPolicy,
    *,
    episodes: int,
    horizon: int,
    rng: np.random.Generator,
    start: ArrayLike | None = None,
    stop: ArrayLike | None = None,
) -> Rollouts:
    """Run from the belief `start`, for `horizon` steps or until a state marked in `stop` (S,)."""
    policy.check_fits(model)
    belief = model.start if start is None else model.check_belief(start, "start")
    ends = np.zeros(model.states, bool) if stop is None else np.array(stop, bool)
    if ends.shape != (model.states,):
        raise InputError(f"stop has the shape {ends.shape}, not ({model.states},)")
    by_state = np.ascontiguousarray(policy.vectors.T, float)
    first_states = rng.choice(model.states, episodes, p=belief / belief.sum())
    actions = policy.actions.astype(np.int64)
    return Rollouts(
        *_run(model.tables, by_state, actions, belief, first_states, ends, horizon, rng)
    )


@njit(cache=True)
def _run(
    tables: Tables,
    by_state: Floats,
    actions: Ints,
    start: Floats,
    first_states: Ints,
    stop: Mask,
    horizon: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Ints]:
    discounted, total = np.zeros(len(first_states)), np.zeros(len(first_states))
    final = first_states.copy()
    scratch, scores = np.zeros(len(start)), np.empty(len(actions))
    support = np.flatnonzero(start).astype(np.int32)
    for episode in range(len(final)):
        state, states, weights, scale = final[episode], support, start[support], 1.0
        for _ in range(horizon):
            if stop[state]:
                break
            action = actions[best_vector(by_state, states, weights, scores)]
            total[episode] += tables.reward[action, state]
            discounted[episode] += scale * tables.reward[action, state]
            scale *= tables.discount
            state, states, weights = sample_step(
                tables, state, states, weights, action, rng, scratch
            )
        final[episode] = state
    return discounted, total, final
