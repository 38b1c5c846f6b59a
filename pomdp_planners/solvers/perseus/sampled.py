"""This module holds Perseus for continuous actions.

A stage draws its uniform actions from one pool, because making an action's tables costs far more
than trying it.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.options import UNLIMITED, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.bounds import blind_values
from pomdp_planners.solvers.perseus.exploration import Exploration, explore
from pomdp_planners.solvers.perseus.solver import load_kernels
from pomdp_planners.solvers.stopping import StoppedError, check

Action = tuple[float, ...]

POOL = 64  # uniform actions in a stage
ROUND = 5  # stages between two collections of beliefs
FIRST_BELIEFS, GROWTH = 200, 1.25
RANDOM, DEPTH = 0.25, 30  # of the walks
CHUNK = 128  # beliefs that are tested for improvement together


@dataclass(frozen=True, kw_only=True)
class SampledPerseus(Solver[ContinuousActionModel, ContinuousActionPolicy]):
    """This is Perseus for continuous actions (Spaan and Vlassis 2005, section 3.3).

    A backup cannot try every action, so it tries a few sampled ones, and a belief keeps its old
    vector if none is better. `uniform`, `gaussian` and `old` are the paper's sampling scheme.
    `value` is a lower bound on the optimum whenever the solver is stopped. There is no upper bound.

    Example:
        >>> from pomdp_planners import SampledPerseus, open_model
        >>> solution = SampledPerseus(max_stages=5).solve(open_model("ctrc"))
        >>> solution.value > 0
        True
    """

    takes = (ContinuousActionModel,)
    makes = ContinuousActionPolicy
    unit = "vectors"
    _converges_to = "local_optimum"

    uniform: int = option(3, "Actions that a backup draws uniformly", 0, 1000)
    gaussian: int = option(1, "Actions that a backup draws near the best so far", 0, 1000)
    old: bool = option(True, "Whether a backup also tries the belief's best action so far")
    plain: bool = option(False, "Spaan and Vlassis's version: fixed beliefs from random walks")
    beliefs: int = option(10_000, "The most beliefs", 1, 10**7)
    tolerance: float = option(1e-3, "Stop when gains are below this part of the value", 1e-9, 1)
    max_stages: int = option(UNLIMITED, "Work limit, in stages", 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.uniform + self.gaussian:
            raise InputError("uniform or gaussian must be at least 1")

    def _prepare(self, model: ContinuousActionModel) -> None:
        load_kernels()

    def _solve(
        self, model: ContinuousActionModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[ContinuousActionPolicy]:
        search = _Search(self, model, np.random.default_rng(seed), watch.expired)
        values: list[float] = []
        converged = False
        while len(values) < self.max_stages and not converged and not watch.expired():
            try:
                if not values or (not self.plain and len(values) % ROUND == 0):
                    grown = FIRST_BELIEFS * GROWTH ** min(len(values) / ROUND, 100)
                    search.collect(self.beliefs if self.plain else min(int(grown), self.beliefs))
                search.stage(watch.expired)
            except StoppedError:
                break
            values.append(float((search.vectors @ model.start).max()))
            progress(Progress(len(values), None, values[-1], None, len(search.vectors)))
            recent_gain = values[-1] - values[len(values) // 2 - 1]
            long_enough = len(values) > 3 / (1 - model.discount)
            converged = long_enough and recent_gain <= self.tolerance * abs(values[-1])
        policy = ContinuousActionPolicy(search.vectors, search.actions)
        return Solution(policy, policy.start_value(model), watch.seconds, converged)


class _Search:
    """A `_Search` holds beliefs (B, S), the start first, and vectors (K, S) with their actions.

    Once it is made, it raises `StoppedError` sooner than make an action's tables after `stop`.
    """

    def __init__(
        self,
        options: SampledPerseus,
        model: ContinuousActionModel,
        rng: np.random.Generator,
        stop: Cancel,
    ) -> None:
        self._options, self._model, self._rng = options, copy(model), rng
        self._tables: dict[Action, tuple[Any, Floats, Floats]] = {}
        self._beliefs = model.start[None]
        first = {}
        for action in model.uniform_actions(POOL // 4, rng):
            first[tuple(action.tolist())] = model.tables(action)
            if stop():
                break

        def tables(action: Floats) -> Any:
            if (known := first.pop(tuple(action.tolist()), None)) is not None:
                return known
            check(stop)
            return model.tables(action)

        self._model.tables, self.actions = tables, list(first)
        self.vectors = blind_values(self._model.with_actions(self.actions), 1e-3, 1000, stop)

    def collect(self, count: int) -> None:
        """Walk for half of `count` beliefs, or more if there are too few old ones to keep."""
        model, rng, first = self._model, self._rng, len(self._beliefs) == 1
        names = list(dict.fromkeys(self.actions + _as_tuples(model.uniform_actions(POOL, rng))))
        policy = AlphaVectorPolicy(self.vectors, [names.index(action) for action in self.actions])
        kept = self._beliefs[1:][rng.permutation(len(self._beliefs) - 1)[: count // 2]]
        walks = Exploration(DEPTH, 1.0 if first else RANDOM)
        met = explore(model.with_actions(names), policy.table(), count - len(kept), walks, rng)
        rows = sparse.csr_array((met.weights, met.states, met.starts), (met.size, model.states))
        self._beliefs = np.vstack([model.start, kept, rows.toarray()])

    def stage(self, stop: Cancel) -> None:
        """Run a stage with the sampled backup (Spaan and Vlassis 2005, equation 17)."""
        scores = self._beliefs @ self.vectors.T
        best, values = scores.argmax(axis=1), scores.max(axis=1)
        thresholds = values - 1e-12 * np.abs(values)
        pool = _as_tuples(self._model.uniform_actions(POOL, self._rng))
        if self._options.uniform:
            self._tables |= {action: self._model.checked_tables(action) for action in pool}
        vectors: list[Floats] = []
        actions: list[Action] = []
        order = self._rng.permutation(len(values))
        for chunk in np.split(order, range(CHUNK, len(order), CHUNK)):
            if vectors:
                reached = (self._beliefs[chunk] @ np.transpose(vectors)).max(axis=1)
                chunk = chunk[reached < thresholds[chunk]]
            while len(chunk):
                i, old = chunk[0], self.actions[best[chunk[0]]]
                vector, action = self.vectors[best[i]], old
                with suppress(StoppedError):  # the stage is then finished with the old vectors
                    check(stop)
                    backed_up = self._backup(self._beliefs[i], self._proposals(old, pool))
                    if backed_up[0] @ self._beliefs[i] >= values[i]:
                        vector, action = backed_up
                vectors.append(vector)
                actions.append(action)
                chunk = chunk[1:][self._beliefs[chunk[1:]] @ vector < thresholds[chunk[1:]]]
        used = np.unique((self._beliefs @ np.transpose(vectors)).argmax(axis=1))
        self.vectors, self.actions = np.array(vectors)[used], [actions[k] for k in used]
        self._tables = {a: self._tables[a] for a in self.actions if a in self._tables}

    def _proposals(self, old: Action, pool: list[Action]) -> list[Action]:
        options = self._options
        drawn = [pool[i] for i in self._rng.integers(POOL, size=options.uniform)]
        drawn += _as_tuples(self._model.nearby_actions(old, options.gaussian, self._rng))
        return [old, *drawn] if options.old else drawn

    def _backup(self, belief: Floats, proposals: Iterable[Action]) -> tuple[Floats, Action]:
        tried = []
        for action in proposals:
            tables = self._tables.get(action) or self._model.checked_tables(action)
            transition, sensor, reward = tables
            scores = self.vectors @ ((belief @ transition)[:, None] * sensor)
            value = belief @ reward + self._model.discount * scores.max(axis=0).sum()
            tried.append((value, action, scores, tables))
        _, action, scores, (transition, sensor, reward) = max(tried, key=lambda case: case[0])
        if action not in self._tables:
            self._tables[action] = sparse.csc_array(transition), sensor, reward
        future = np.einsum("so,os->s", sensor, self.vectors[scores.argmax(axis=0)])
        return reward + self._model.discount * (transition @ future), action


def _as_tuples(actions: Floats) -> list[Action]:
    return [tuple(action) for action in actions.tolist()]
