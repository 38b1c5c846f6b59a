"""This module is Algorithm 1 of Burks and Ahmed (2017), as they have it.

One step is added. A component's products with all the likelihoods are scaled to sum to it, as they
should: the variational bound alone loses over half of every value at each stage.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.mixture.condensation import condensed
from pomdp_planners.beliefs.mixture.walls import trimmed, unfolded
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack, added, stacked
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.mixture import MixturePolicy, policy_of
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.mixtures.greedy import pulled_back
from pomdp_planners.solvers.mixtures.likelihoods import Likelihood

BELIEF_COMPONENTS = 4


class CondensedFunctions:
    """These alpha functions each have their own components, condensed to `size` at each stage."""

    def __init__(self, model: MixtureModel, likelihood: Likelihood, size: int) -> None:
        self._model, self._likelihood, self._size = model, likelihood, size
        self._rewards = trimmed(stacked([r._stack for r in model.reward]), model.low, model.high)
        self.functions, self._actions = self._rewards, np.arange(model.actions)

    def use_beliefs(self, beliefs: Stack) -> None:
        """Set the beliefs at which the next stages back up."""
        self._beliefs = condensed(beliefs, BELIEF_COMPONENTS)
        self._now = self._beliefs.inner(self._rewards)

    def back_up(self, expired: Cancel) -> Floats | None:
        """Run one stage and return the beliefs' values, or None with no change if time ran out."""
        model, q_values = self._model, self._now.copy()
        choices = np.zeros((*q_values.shape, model.observations), int)
        parts = []  # for each observation, alpha_ao of each action and function
        for seen, product in enumerate(self._products()):
            after = condensed(product, 2 * self._size)
            after = unfolded(after, model.low, model.high).scaled(model.discount)
            before = stacked([pulled_back(model, after, a) for a in range(model.actions)])
            parts.append(trimmed(before, model.low, model.high))
            if expired():
                return None
            values = self._beliefs.inner(parts[-1]).reshape(*q_values.shape, -1)
            q_values += values.max(axis=2)
            choices[:, :, seen] = values.argmax(axis=2)
        best = q_values.argmax(axis=1)
        plans = np.unique(np.column_stack([best, choices[np.arange(len(best)), best]]), axis=0)
        self._actions, first = plans[:, 0], plans[:, 0] * len(self.functions.weights)
        terms = [part.take(first + chosen) for part, chosen in zip(parts, plans.T[1:], strict=True)]
        self.functions = condensed(added([self._rewards.take(self._actions), *terms]), self._size)
        return q_values.max(axis=1)

    def _products(self) -> list[Stack]:
        own = self.functions.weights
        products = [self._likelihood(self.functions, o) for o in range(self._model.observations)]
        totals = sum(each.weights.reshape(*own.shape, -1).sum(axis=2) for each in products)
        factors = own / np.where(totals == 0, 1, totals)
        return [p.scaled(factors.repeat(p.weights.size // own.size, axis=1)) for p in products]

    def policy(self, base: float) -> MixturePolicy:
        """Return the functions so far as a policy, which adds `base` to every value."""
        return policy_of(self.functions, self._actions, base)

    def __len__(self) -> int:
        return len(self._actions)
