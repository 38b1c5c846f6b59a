"""A piecewise linear, convex value function and its greedy policy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from pomdp_planners.arrays import Floats, Ints
from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.policies.base import BeliefRun


@dataclass(frozen=True, eq=False)
class AlphaVectorPolicy:
    """`vectors` (K, S), each with the first action `actions` (K,) of the plan that it values."""

    vectors: Floats
    actions: Ints

    def value(self, belief: ArrayLike) -> float:
        return float(np.max(self.vectors @ np.asarray(belief)))

    def action(self, belief: ArrayLike) -> int:
        return int(self.actions[np.argmax(self.vectors @ np.asarray(belief))])

    def start(self, model: TabularModel, belief: ArrayLike | None = None) -> BeliefRun:
        self.check_fits(model)
        return _Run(self, model, belief)

    def check_fits(self, model: TabularModel) -> None:
        if self.vectors.shape[1] != model.states or self.actions.max() >= model.actions:
            raise InputError(
                f"the policy, for {self.vectors.shape[1]} states and {self.actions.max() + 1} "
                f"actions, does not fit a model of {model.states} and {model.actions}"
            )


class _Run(BeliefRun):
    def __init__(
        self, policy: AlphaVectorPolicy, model: TabularModel, belief: ArrayLike | None
    ) -> None:
        super().__init__(model, belief)
        self._policy = policy

    def action(self) -> int:
        return self._policy.action(self.belief)


@njit(cache=True, fastmath=True)
def best_vector(by_state: Floats, states: Ints, weights: Floats, scores: Floats) -> int:
    """The best column of `by_state` (S, K) at a sparse belief. Fills `scores` (K,) with values."""
    scores[:] = 0.0
    for i in range(len(states)):
        row, weight = by_state[states[i]], weights[i]
        for k in range(len(scores)):
            scores[k] += weight * row[k]
    return first_maximum(scores)


@njit(cache=True, fastmath=True)
def first_maximum(scores: Floats) -> int:
    """`argmax` without its search for NaN, which costs more than the search itself."""
    best, highest = 0, scores[0]
    for k in range(1, len(scores)):
        if scores[k] > highest:
            best, highest = k, scores[k]
    return best
