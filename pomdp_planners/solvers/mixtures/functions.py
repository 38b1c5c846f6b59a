"""This module backs up alpha functions that are mixtures (Burks and Ahmed 2017, Algorithm 1).

Each function has its own components, or all share them. The greedy baseline looks one step ahead.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve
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
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.mixtures.likelihoods import Likelihood

BELIEF_COMPONENTS = 4
WIDTH = 1.0  # a component's deviation, in distances to its neighbours
RIDGE = 1e-6
NEGLIGIBLE = 1e-4  # the chance of a product that is left out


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

    This is the paper's way, with one step added. A component's products with all the likelihoods
    are scaled to sum to it, as they should: the variational bound alone loses over half of every
    value at each stage.
    """

    def __init__(self, model: MixtureModel, likelihood: Likelihood, size: int) -> None:
        self._model, self._likelihood, self._size = model, likelihood, size
        self._rewards = trimmed(stacked([r._stack for r in model.reward]), model.low, model.high)
        self.functions = self._rewards
        self.actions: Ints = np.arange(model.actions)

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
            before = stacked([_pulled_back(model, after, a) for a in range(model.actions)])
            parts.append(trimmed(before, model.low, model.high))
            if expired():
                return None
            values = self._beliefs.inner(parts[-1]).reshape(*q_values.shape, -1)
            q_values += values.max(axis=2)
            choices[:, :, seen] = values.argmax(axis=2)
        plans = _best_plans(q_values, choices)
        self.actions, first = plans[:, 0], plans[:, 0] * len(self.functions.weights)
        terms = [part.take(first + chosen) for part, chosen in zip(parts, plans.T[1:], strict=True)]
        self.functions = condensed(added([self._rewards.take(self.actions), *terms]), self._size)
        return q_values.max(axis=1)

    def _products(self) -> list[Stack]:
        own = self.functions.weights
        products = [self._likelihood(self.functions, o) for o in range(self._model.observations)]
        totals = sum(each.weights.reshape(*own.shape, -1).sum(axis=2) for each in products)
        factors = own / np.where(totals == 0, 1, totals)
        return [p.scaled(factors.repeat(p.weights.size // own.size, axis=1)) for p in products]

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

    def prepare(self, likelihood: Likelihood, expired: Cancel) -> bool:
        """Fit the backup's matrices, and return whether that finished. It must be called first."""
        model, (count, d) = self._model, self._states.shape
        points = Stack(np.ones((count, 1)), self._states[:, None], np.zeros((count, 1, d, d)))
        inside = points._replace(means=model.reflected(points.means))
        table = self._features(points)[:, : self._fitted]
        scale = np.linalg.norm(table, axis=0)
        table /= scale
        fit = solve(table.T @ table + RIDGE * np.eye(self._fitted), table.T, assume_a="pos")
        fit *= model.discount / scale[:, None]

        def fill(action: int) -> None:
            after, parts = predicted(model, inside, np.full(count, action)), []
            for seen in range(model.observations):
                if expired():
                    return
                parts.append(likelihood(after, seen))
            total = sum(part.weights.sum(axis=1, keepdims=True) for part in parts) + 1e-12
            for seen, part in enumerate(parts):
                if expired():
                    return
                part = part.scaled((part.weights > NEGLIGIBLE * total) / total)
                rows = np.flatnonzero(part.weights.any(axis=1))
                self._operators[action, seen] = fit[:, rows] @ self._features(part.take(rows))

        with Threads(0) as pool:
            pool.map(fill, range(model.actions), expired)
        return not expired()

    def use_beliefs(self, beliefs: Stack) -> None:
        """Set the beliefs at which the next stages back up."""
        features = self._features(beliefs)
        self._now = features @ self._rewards.T
        self._ahead = features[:, : self._fitted] @ self._operators  # (A, O, B, N)

    def back_up(self, expired: Cancel) -> Floats | None:
        """Run one stage and return the beliefs' values, or None with no change if time ran out."""
        q_values = self._now.copy()
        choices = np.zeros((*q_values.shape, self._model.observations), int)
        for action, seen in np.ndindex(choices.shape[1:]):
            if expired():
                return None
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

    def _features(self, mixtures: Stack) -> Floats:
        return mixtures.overlaps(self._means, self._covariances)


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
