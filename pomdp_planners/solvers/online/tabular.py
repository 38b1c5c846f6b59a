"""This module runs online search on a tabular model, between alpha vectors at the leaves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.discrete import update
from pomdp_planners.beliefs.particles import systematic
from pomdp_planners.errors import ImpossibleObservationError, InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.models.variants import with_waiting_cost
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.options import UNLIMITED
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.graph import PolicyGraph, vectors_of
from pomdp_planners.solvers.bounds import Blind, FastInformedBound
from pomdp_planners.solvers.online.exact import COLUMNS, Problem, grow, make_scratch
from pomdp_planners.solvers.online.run import OnlineRun
from pomdp_planners.solvers.online.tree import Tree, make_tree, plant, reuse
from pomdp_planners.solvers.perseus import Perseus

if TYPE_CHECKING:
    from pomdp_planners.solvers.online.despot import DESPOT

MOST_STATES = 5000  # of a root's belief; a wider one is sampled
STAGES = 40  # of Perseus, for each second of preparation, under a work limit
BOUND_SHARE = 0.3  # of the preparation, at most, for the upper bound
FIRST_BOUNDS = 0.3  # seconds, at most, for each bound if there is no preparation
TIE = 1e-3  # of the value: with no discount, a smaller gain does not overrule the leaves
TOLERANCE = 1e-6  # of the value: a smaller difference between two actions is not worth a search


class TabularPlanner:
    """A `TabularPlanner` holds what all of a policy's runs on one model share: the bounds."""

    def __init__(self, policy: DESPOT, model: TabularModel) -> None:
        model.check_bounded()
        self.policy, self.model, self.threads = policy, model, Threads(policy._tree_count)
        upper = _as_vectors(policy.bound, model) if policy.bound else self._upper_bound()
        self.lower = _as_vectors(policy.leaves, model) if policy.leaves else self._lower_bound()
        allowed = np.ones((0, model.actions), bool) if model.allowed is None else model.allowed
        forbidden = np.ascontiguousarray(~allowed.T)
        tables = with_waiting_cost(model).tables  # with no discount, it could put off for ever
        self.problem = Problem(tables, forbidden, self.lower.table(), upper.table())
        self.tolerance = TOLERANCE * abs(upper.value(model.start))

    def start(self, belief: ArrayLike | None, seed: Seed) -> TabularRun:
        """Begin a run at a belief (S,), or at the model's start."""
        return TabularRun(self, belief, np.random.default_rng(seed))

    def _upper_bound(self) -> AlphaVectorPolicy:
        seconds = BOUND_SHARE * self.policy.preparation or FIRST_BOUNDS
        limit = None if self.policy.max_work else seconds
        return FastInformedBound(tolerance=1e-4).solve(self.model, time_limit=limit).policy

    def _lower_bound(self) -> AlphaVectorPolicy:
        policy, model = self.policy, self.model
        seconds = (1 - BOUND_SHARE) * policy.preparation or FIRST_BOUNDS
        limit = None if policy.max_work else seconds
        if not policy.preparation:
            return Blind().solve(model, time_limit=limit).policy
        stages = math.ceil(STAGES * policy.preparation) if policy.max_work else UNLIMITED
        solver = Perseus(threads=policy._tree_count, max_stages=stages, tighten=False)
        return solver.solve(model, time_limit=limit).policy


def _as_vectors(policy: object, model: TabularModel) -> AlphaVectorPolicy:
    if not isinstance(policy, AlphaVectorPolicy | PolicyGraph | Controller):
        raise InputError(
            "the leaves of a tabular model take alpha vectors, a policy graph or a controller, "
            f"not a {type(policy).__name__}"
        )
    policy.check_fits(model)
    if isinstance(policy, Controller):
        return AlphaVectorPolicy(policy.values(model), policy.actions.argmax(axis=1))
    return vectors_of(policy, model) if isinstance(policy, PolicyGraph) else policy


class TabularRun(OnlineRun):
    """A `TabularRun` tracks the exact `belief` (S,). Its threads share out the root's actions."""

    def __init__(
        self, planner: TabularPlanner, belief: ArrayLike | None, rng: np.random.Generator
    ) -> None:
        policy, model, count = planner.policy, planner.model, planner.threads.count
        self.belief = model.start if belief is None else model.check_belief(belief)
        size = policy.memory * 1e6 / count
        trees = [make_tree(size, 1, 0, COLUMNS, model.states) for _ in range(count)]
        for part, tree in enumerate(trees):
            tree.control[["part", "parts", "tolerance"]] = part, count, planner.tolerance
        super().__init__(policy, model, trees, planner.threads)
        self._planner, self._rng = planner, rng
        self._scratch = [make_scratch(model.tables) for _ in trees]
        self._root: Floats | None = None  # the particles, once they are known for this step
        self._exact = True  # whether the trees grew from the belief, and not from a sample of it

    def _plant(self, tree: Tree) -> None:
        if self._root is None:
            going = self.belief * ~self.model.finished
            weights = going if going.any() else self.belief
            most = self._policy.scenarios or MOST_STATES
            self._exact = int(np.count_nonzero(weights)) <= most
            if not self._exact:
                weights = np.bincount(systematic(weights, most, self._rng)) * 1.0
            states = np.flatnonzero(weights)
            self._root = np.column_stack([weights[states] / weights.sum(), states])
        plant(tree, self._root, np.empty(0))

    def _grow(self, number: int) -> int:
        return grow(self._trees[number], self._planner.problem, self._scratch[number])

    def _combine(self, lower: Floats) -> Floats:
        return lower.max(axis=0)  # type: ignore[no-any-return]

    def _choose(self) -> int:
        best = super()._choose()
        if not self.model._may_not_end:
            return best
        # With no discount, to put off acting ties with acting. The leaves' policy does not dither.
        usual, value = self._default_action(), self.values[best]
        return usual if self.values[usual] >= value - TIE * abs(value) else best

    def _default_action(self) -> int:
        return self._planner.lower.action(self.belief)

    def _update(self, action: int, observation: Any) -> Floats:
        model, seen = self.model, self.model.observation_names.index(observation)
        try:
            self.belief = update(model, self.belief, action, seen)
        except ImpossibleObservationError:
            if not (likelihood := model.likelihood(action, seen)).any():
                raise
            reachable = likelihood * (model.transition[action].sum(axis=0) > 0)
            weights = reachable if reachable.any() else likelihood
            self.belief = weights / weights.sum()
            self._statistics.recoveries += 1
        self._root = None
        return np.array([seen], float)

    def _reuse(self, tree: Tree, action: int, seen: Floats) -> bool:
        return self._exact and reuse(tree, action, seen, 0)
