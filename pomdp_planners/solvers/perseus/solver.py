"""Value iteration on a set of beliefs, backing up only as many as it takes to improve them all.

Each vector is at most the value of some plan, so the value is a lower bound on the optimum
whenever the solver is stopped.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from pomdp_planners.models.blocks import find_blocks, make_blocks
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.options import option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import (
    UNLIMITED,
    Cancel,
    Progress,
    Report,
    Solution,
    Solver,
    Stopwatch,
    coin_guess,
)
from pomdp_planners.solvers.bounds import InformedBound, blind_values, first_sweeps, qmdp_values
from pomdp_planners.solvers.perseus.belief_set import from_rows
from pomdp_planners.solvers.perseus.exploration import explore, random_habits
from pomdp_planners.solvers.perseus.fixed import fixed_stages
from pomdp_planners.solvers.perseus.resampling import Limits, resampled_stages
from pomdp_planners.solvers.perseus.value_function import ValueFunction

PLAIN_BELIEFS, MOST_BELIEFS = 1000, 100_000
DEEPEST = 300
BOUND_SHARE = 0.05  # of the work, for the upper bound
LAST_WORK = 100_000_000  # that the upper bound may take to settle, even after a quicker solve


@dataclass(frozen=True, kw_only=True)
class Perseus(Solver[TabularModel, AlphaVectorPolicy]):
    """A seed and a work limit repeat a result only with the same number of `threads`."""

    takes = (TabularModel,)
    makes = AlphaVectorPolicy
    unit = "vectors"

    plain: bool = option(False, "The paper's version: fixed beliefs from random walks")
    beliefs: int = option(0, "The most beliefs; 0 is 100,000, or 1,000 if plain", 0, 10**8)
    depth: int = option(0, "Steps in a walk; 0 suits the discount", 0, 10**6)
    tolerance: float = option(1e-4, "Stop when gains are below this part of the value", 1e-9, 1)
    max_stages: int = option(UNLIMITED, "Work limit, in stages", 1)
    threads: int = option(0, "0 is one for each core", 0, 1024)
    memory: float = option(
        2000.0, "Megabytes of beliefs and vectors at which the set stops growing", 1
    )

    def _prepare(self, model: TabularModel) -> None:
        model.check_bounded()
        load_kernels()

    def _solve(
        self, model: TabularModel, seed: Seed, watch: Stopwatch, progress: Report | None
    ) -> Solution[AlphaVectorPolicy]:
        rng = np.random.default_rng(seed)
        stop, accuracy = watch.expired, self.tolerance * float(np.abs(model.reward).mean()) / 10
        if self.plain:
            lower = np.full((1, model.states), model.reward.min() * model.steps)
        else:
            lower = blind_values(model, accuracy, first_sweeps(model), stop)
        bound = InformedBound(
            model, qmdp_values(model, accuracy, first_sweeps(model), stop), accuracy
        )
        whole = self.plain and model.visible is None
        blocks = make_blocks(np.zeros(model.states, int)) if whole else find_blocks(model)
        with Threads(self.threads) as threads:
            function = ValueFunction(
                model, blocks, lower, from_rows(blocks, model.openings), threads
            )
            converged = False
            for done, _ in enumerate(self._stages(function, bound, rng, stop), 1):
                bound.improve(BOUND_SHARE * function.work, stop)
                if progress:
                    value, upper = function.start_value, bound.start_value
                    progress(Progress(done, None, value, max(value, upper), function.size))
                if done >= self.max_stages or stop():
                    break
            else:
                converged = True
                bound.improve(LAST_WORK + function.work / 2, stop)
        policy = function.policy()
        value = policy.start_value(model)
        return Solution(policy, value, watch.seconds, converged, max(value, bound.start_value))

    def _stages(
        self, function: ValueFunction, bound: InformedBound, rng: np.random.Generator, stop: Cancel
    ) -> Iterator[None]:
        model = function.model
        depth = self.depth or min(round(1.5 * model.steps) + 2, max(DEEPEST, model.horizon or 0))
        if not self.plain:
            limits = Limits(self.beliefs or MOST_BELIEFS, self.memory * 1e6, depth, self.tolerance)
            return resampled_stages(function, bound, limits, rng, stop)
        count = self.beliefs or PLAIN_BELIEFS
        function.add(explore(model, function.table, count, random_habits(depth), rng))
        scale = max(abs(bound.start_value), float(np.abs(model.reward).mean()))
        return fixed_stages(function, self.tolerance * scale / model.steps, rng, stop)


@cache
def load_kernels() -> None:
    """Solve a tiny model, so that compiling, or reading Numba's cache, uses up no time limit."""
    Perseus(max_stages=2, threads=1)._solve(coin_guess(), 0, Stopwatch(), None)
