"""This module backs up alpha functions that are mixtures (Burks and Ahmed 2017, Algorithm 1).

Each function has its own components, or all share them. The greedy baseline looks one step ahead.
Whatever takes `expired` raises `StoppedError` once that holds, with the functions unchanged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from pomdp_planners.beliefs.mixture.clusters import k_means
from pomdp_planners.beliefs.mixture.condensation import condensed
from pomdp_planners.beliefs.mixture.filter import predicted
from pomdp_planners.beliefs.mixture.walls import trimmed, unfolded
from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack, added, stacked
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.mixture import MixturePolicy, policy_of
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.mixtures.likelihoods import Likelihood
from pomdp_planners.solvers.stopping import check

BELIEF_COMPONENTS = 4
WIDTH = 1.0  # a component's deviation, in distances to its neighbours
RIDGE = 1e-6
NEGLIGIBLE = 1e-4  # the chance of a product that is left out
ROWS, FUNCTIONS = 500, 16  # states or beliefs, and alpha functions, between two looks at the time


def greedy_mixture_policy(model: MixtureModel) -> MixturePolicy:
    """Return the policy of the best reward now or, if no action changes that, in the next state."""
    rewards = stacked([reward._stack for reward in model.reward])
    if all((array == array[0]).all() for array in rewards):
        after = unfolded(trimmed(rewards.take([0]), model.low, model.high), model.low, model.high)
        rewards = stacked([_pulled_back(model, after, action) for action in range(model.actions)])
    return policy_of(rewards, np.arange(model.actions), model.base_reward)


def _pulled_back(model: MixtureModel, functions: Stack, action: int) -> Stack:
    """Return the functions' expectations after an action (Burks and Ahmed 2017, equation 14)."""
    if not (volume := abs(np.linalg.det(model.dynamics))):
        raise InputError("the dynamics must be an invertible matrix")
    back = np.linalg.inv(model.dynamics)
    moved = functions.moved(back, -back @ model.shifts[action], back @ model.noise[action] @ back.T)
    return moved.scaled(1 / volume)


class CondensedFunctions:
    """These alpha functions each have their own components, condensed to `size` at each stage.

    This is the paper's way. The variational bound loses over half of every value at each stage, so
    it looks only a step or two ahead. Scaling the products up to make that good does harm: the
    errors of condensing grow with the values, until they outweigh the differences between actions.
    """

    def __init__(self, model: MixtureModel, likelihood: Likelihood, size: int) -> None:
        self._model, self._likelihood, self._size = model, likelihood, size
        self._rewards = trimmed(stacked([r._stack for r in model.reward]), model.low, model.high)
        self.functions = self._rewards
        self.actions: Ints = np.arange(model.actions)

    def use_beliefs(self, beliefs: Stack, expired: Cancel = never) -> None:
        """Set the beliefs at which the next stages back up."""
        self._beliefs = _by_rows(partial(condensed, size=BELIEF_COMPONENTS), beliefs, ROWS, expired)
        self._now = self._beliefs.inner(self._rewards)

    def back_up(self, expired: Cancel) -> Floats:
        """Run one stage and return the beliefs' values."""
        model, q_values = self._model, self._now.copy()
        choices = np.zeros((*q_values.shape, model.observations), int)
        parts = []  # for each observation, alpha_ao of each action and function
        for seen in range(model.observations):
            product = _by_rows(partial(self._product, seen), self.functions, FUNCTIONS, expired)
            after = unfolded(product, model.low, model.high).scaled(model.discount)
            before = stacked([_pulled_back(model, after, a) for a in range(model.actions)])
            parts.append(trimmed(before, model.low, model.high))
            check(expired)
            values = self._beliefs.inner(parts[-1]).reshape(*q_values.shape, -1)
            q_values += values.max(axis=2)
            choices[:, :, seen] = values.argmax(axis=2)
        plans = _best_plans(q_values, choices)
        actions, first = plans[:, 0], plans[:, 0] * len(self.functions.weights)
        terms = [part.take(first + chosen) for part, chosen in zip(parts, plans.T[1:], strict=True)]
        whole = added([self._rewards.take(actions), *terms])
        self.functions = _by_rows(partial(condensed, size=self._size), whole, FUNCTIONS, expired)
        self.actions = actions
        return q_values.max(axis=1)

    def _product(self, seen: int, functions: Stack) -> Stack:
        return condensed(self._likelihood(functions, seen), 2 * self._size)

    def policy(self, base: float) -> MixturePolicy:
        """Return the functions so far as a policy, which adds `base` to every value."""
        return policy_of(self.functions, self.actions, base)


class SharedFunctions:
    """These alpha functions weigh `size` components, which lie as the `states` (P, d) do.

    A component times a likelihood, taken back through the dynamics (the paper's equation 13), is
    condensed once, by a least-squares fit of the shared components to its values at the states. The
    fit is linear, so every later backup is a product of matrices. Rewards are kept exactly.
    """

    def __init__(self, model: MixtureModel, states: Floats, size: int) -> None:
        self._model, self._states = model, states
        means, covariances = _place_components(states, size)
        self._fitted, d = len(means), model.dimensions
        own = added([reward._stack for reward in model.reward]).take(0)
        shapes = np.column_stack([own.means, own.covariances.reshape(-1, d * d)])
        _, distinct, place = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
        self._means = np.concatenate([means, own.means[distinct]])
        self._covariances = np.concatenate([covariances, own.covariances[distinct]])
        self._rewards = np.zeros((model.actions, len(self._means)))
        owner = np.arange(model.actions).repeat([len(reward) for reward in model.reward])
        np.add.at(self._rewards, (owner, self._fitted + place.ravel()), own.weights)
        self._weights = self._rewards
        self.actions: Ints = np.arange(model.actions)
        # (A, O, n, N): from a function's weights to those of its discounted alpha_ao
        shape = model.actions, model.observations, len(means), len(self._means)
        self._operators = np.zeros(shape)

    def prepare(self, likelihood: Likelihood, expired: Cancel) -> None:
        """Fit the backup's matrices. It must be called first."""
        model, (count, d) = self._model, self._states.shape
        points = Stack(np.ones((count, 1)), self._states[:, None], np.zeros((count, 1, d, d)))
        inside = points._replace(means=model.reflected(points.means))
        fit = self._fit(points, expired)

        def fill(action: int) -> None:
            for block in _blocks(count, ROWS, expired):
                before, parts = inside.take(block), []
                after = predicted(model, before, np.full(len(before.weights), action))
                for seen in range(model.observations):
                    check(expired)
                    parts.append(likelihood(after, seen))
                total = sum(part.weights.sum(axis=1, keepdims=True) for part in parts) + 1e-12
                for seen, part in enumerate(parts):
                    check(expired)
                    part = part.scaled((part.weights > NEGLIGIBLE * total) / total)
                    rows = np.flatnonzero(part.weights.any(axis=1))
                    features = self._features(part.take(rows))
                    self._operators[action, seen] += fit[block][rows].T @ features

        with Threads(0) as pool:
            pool.map(fill, range(model.actions), expired)

    def use_beliefs(self, beliefs: Stack, expired: Cancel = never) -> None:
        """Set the beliefs at which the next stages back up."""
        count, (*pairs, _, width) = len(beliefs.weights), self._operators.shape
        self._now = np.empty((count, self._model.actions))
        self._ahead = np.empty((*pairs, count, width))  # (A, O, B, N)
        for block in _blocks(count, ROWS, expired):
            features = self._features(beliefs.take(block))
            self._now[block] = features @ self._rewards.T
            for pair in np.ndindex(*pairs):
                check(expired)
                self._ahead[pair][block] = features[:, : self._fitted] @ self._operators[pair]

    def back_up(self, expired: Cancel) -> Floats:
        """Run one stage and return the beliefs' values."""
        q_values = self._now.copy()
        choices = np.zeros((*q_values.shape, self._model.observations), int)
        for action, seen in np.ndindex(choices.shape[1:]):
            check(expired)
            values = self._ahead[action, seen] @ self._weights.T
            choices[:, action, seen] = chosen = values.argmax(axis=1)
            q_values[:, action] += values[np.arange(len(values)), chosen]
        plans = _best_plans(q_values, choices)
        weights = self._rewards[plans[:, 0]]
        for action, seen in np.ndindex(choices.shape[1:]):
            own = plans[:, 0] == action
            following = self._weights[plans[own, 1 + seen]]
            weights[own, : self._fitted] += following @ self._operators[action, seen].T
        self._weights, self.actions = weights, plans[:, 0]
        return q_values.max(axis=1)

    def policy(self, base: float) -> MixturePolicy:
        """Return the functions so far as a policy, which adds `base` to every value."""
        return MixturePolicy(self._weights, self._means, self._covariances, self.actions, base)

    def _fit(self, points: Stack, expired: Cancel) -> Floats:
        """Return the matrix (P, n) from values at the states to the discounted fit's weights."""
        count, gram = len(points.weights), np.zeros((self._fitted, self._fitted))
        table = np.empty((count, self._fitted))
        for block in _blocks(count, ROWS, expired):
            table[block] = part = self._features(points.take(block))[:, : self._fitted]
            gram += part.T @ part
        factor = cho_factor(gram + RIDGE * np.diag(gram.diagonal()))
        for block in _blocks(count, ROWS, expired):
            table[block] = self._model.discount * cho_solve(factor, table[block].T).T
        return table

    def _features(self, mixtures: Stack) -> Floats:
        return mixtures.overlaps(self._means, self._covariances)


def _blocks(count: int, size: int, expired: Cancel) -> Iterator[slice]:
    for first in range(0, count, size):
        check(expired)
        yield slice(first, first + size)


def _by_rows(
    function: Callable[[Stack], Stack], mixtures: Stack, size: int, expired: Cancel
) -> Stack:
    blocks = _blocks(len(mixtures.weights), size, expired)
    return stacked([function(mixtures.take(block)) for block in blocks])


def _place_components(states: Floats, size: int) -> tuple[Floats, Floats]:
    """Put Gaussians at the centres of k-means clusters, each wide enough to overlap the next."""
    scale, d = states.std(axis=0) + 1e-9, states.shape[1]
    cluster = np.unique(k_means(states / scale, size, 12), return_inverse=True)[1]
    sums = [np.bincount(cluster, column) for column in states.T]
    centres = np.column_stack(sums) / np.bincount(cluster)[:, None]
    apart = KDTree(centres / scale).query(centres / scale, range(2, 2 * d + 2))[0]
    widths = WIDTH * np.where(np.isfinite(apart), apart, 1).mean(axis=1)
    return centres, widths[:, None, None] ** 2 * np.diag(scale**2)


def _best_plans(q_values: Floats, choices: Ints) -> Ints:
    """Return the distinct rows of a belief's best action and its function for each observation."""
    best = q_values.argmax(axis=1)
    return np.unique(np.column_stack([best, choices[np.arange(len(best)), best]]), axis=0)
