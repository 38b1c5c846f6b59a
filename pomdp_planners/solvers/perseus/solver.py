"""This module holds the `Perseus` solver for tabular models, and its stages on fixed beliefs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from pomdp_planners.models.blocks import find_blocks, make_blocks
from pomdp_planners.models.tabular import TabularModel, coin_guess
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.options import UNLIMITED, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch, never
from pomdp_planners.solvers.bounds import InformedBound, blind_values, first_sweeps, lowest_values
from pomdp_planners.solvers.perseus.belief_set import from_rows
from pomdp_planners.solvers.perseus.exploration import Exploration, explore
from pomdp_planners.solvers.perseus.resampling import Limits, resampled_stages
from pomdp_planners.solvers.perseus.value_function import ValueFunction

PLAIN_BELIEFS, MOST_BELIEFS = 1000, 100_000
DEEPEST = 300  # steps in a walk by default, unless the horizon is longer
BOUND_SHARE = 0.05  # of the work, for the upper bound
LAST_WORK = 100_000_000  # that the upper bound may take to settle, even after a quicker solve
WALK_DEPTH = 4  # short walks from everywhere cover a model best


@dataclass(frozen=True, kw_only=True)
class Perseus(Solver[TabularModel, AlphaVectorPolicy]):
    """Perseus is randomised point-based value iteration (Spaan and Vlassis 2005).

    The idea: the value function is a set of alpha vectors, improved only at beliefs that simulated
    walks reach. One belief's backup often improves many others, so each stage backs up random
    beliefs only until all have improved. Unless `plain`, the set grows and follows the policy.

    The guarantee: each vector is at most the value of some plan, so `value` is a lower bound on the
    optimum whenever the solver is stopped, and `upper_bound` is the fast informed bound. It has
    `converged` when these meet or the value stands still, and the latter is no proof of optimality.
    A seed and a work limit repeat a result only with the same number of `threads`.

    Example:
        >>> from pomdp_planners import Perseus, open_model
        >>> tiger = open_model("tiger")
        >>> solution = Perseus().solve(tiger, seed=0, time_limit=60)
        >>> round(solution.value, 1), solution.policy.start(tiger).action()
        (19.4, 'listen')
    """

    takes = (TabularModel,)
    makes = AlphaVectorPolicy
    unit = "vectors"

    plain: bool = option(False, "Spaan and Vlassis's version: fixed beliefs from random walks")
    beliefs: int = option(0, "The most beliefs; 0 is 100,000, or 1,000 if plain", 0, 10**8)
    depth: int = option(0, "Steps in a walk; 0 suits the discount", 0, 10**6)
    tolerance: float = option(1e-4, "Stop when gains are below this part of the value", 1e-9, 1)
    max_stages: int = option(UNLIMITED, "Work limit, in stages", 1)
    threads: int = option(0, "Threads that share a stage; 0 is one for each core", 0, 1024)
    memory: float = option(2000.0, "Megabytes of beliefs and vectors at which growth stops", 1)

    def _prepare(self, model: TabularModel) -> None:
        model.check_bounded()
        load_kernels()

    def _solve(
        self, model: TabularModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[AlphaVectorPolicy]:
        rng = np.random.default_rng(seed)
        stop, accuracy = watch.expired, self.tolerance * float(model._magnitudes.mean()) / 10
        if self.plain:
            lower = lowest_values(model)
        else:
            lower = blind_values(model, accuracy, first_sweeps(model), stop)
        bound = InformedBound(model, accuracy, first_sweeps(model), stop)
        whole = self.plain and model.visible is None
        blocks = make_blocks(np.zeros(model.states, int)) if whole else find_blocks(model)
        with Threads(self.threads) as threads:
            roots = from_rows(blocks, model.openings)
            function = ValueFunction(model, blocks, lower, roots, threads)
            converged = False
            for done, _ in enumerate(self._stages(function, bound, rng, stop), 1):
                bound.improve(BOUND_SHARE * function.work, stop)
                value, upper = function.start_value, bound.start_value
                progress(Progress(done, None, value, max(value, upper), function.size))
                if done >= self.max_stages or function.is_full or stop():
                    break
            else:
                converged = True
                bound.improve(LAST_WORK + function.work / 2, stop)
        policy = function.policy()
        value = policy.start_value(model)
        upper, stopped = max(value, bound.start_value), "memory_limit" if function.is_full else ""
        return Solution(policy, value, watch.seconds, converged, upper, stopped)

    def _stages(
        self, function: ValueFunction, bound: InformedBound, rng: np.random.Generator, stop: Cancel
    ) -> Iterator[None]:
        model = function.model
        depth = self.depth or min(round(1.5 * model.steps) + 2, max(DEEPEST, model.horizon or 0))
        if not self.plain:
            limits = Limits(self.beliefs or MOST_BELIEFS, self.memory * 1e6, depth, self.tolerance)
            return resampled_stages(function, bound, limits, rng, stop)
        count = self.beliefs or PLAIN_BELIEFS
        function.add(explore(model, function.table, count, Exploration(depth), rng))
        scale = max(abs(bound.start_value), float(model._magnitudes.mean()))
        return _fixed_stages(function, self.tolerance * scale / model.steps, rng, stop)


@cache
def load_kernels() -> None:
    """Solve a tiny model, so that compiling, or reading Numba's cache, uses up no time limit."""
    Perseus(max_stages=2, threads=1)._solve(coin_guess(), 0, Stopwatch(), lambda _: None)


def _fixed_stages(
    function: ValueFunction,
    tolerance: float,
    rng: np.random.Generator,
    stop: Cancel,
    *,
    slack: float = 0.0,
    in_place: bool = False,
) -> Iterator[None]:
    """Yield after each stage on the same beliefs, and end when no backup gains `tolerance`."""
    thorough = False
    while True:
        gain, orders = tolerance if thorough else math.inf, function.shuffled(rng)
        rise = function.back_up(orders, stop, gain=gain, slack=slack, in_place=in_place)
        yield
        # A stage can gain nothing by bad luck, so one that backs up every belief has to agree.
        if rise <= tolerance and thorough:
            return
        thorough = rise <= tolerance


def solve_everywhere(
    model: TabularModel,
    tolerance: float,
    max_stages: int,
    rng: np.random.Generator,
    threads: int,
    blind_steps: int = 0,
    stop: Cancel = never,
) -> AlphaVectorPolicy:
    """Return a policy for a start in any state. Beliefs may spread for `blind_steps`."""
    blocks = make_blocks(np.zeros(model.states, int))
    corners = from_rows(blocks, sparse.csr_array(sparse.identity(model.states)))
    blind = blind_values(model, tolerance, model.states, stop)
    with Threads(threads) as pool:
        function = ValueFunction(model, blocks, blind, corners, pool)
        for depth in [WALK_DEPTH, blind_steps] if blind_steps else [WALK_DEPTH]:
            function.add(explore(model, function.table, model.states, Exploration(depth), rng))
        stages = _fixed_stages(function, tolerance, rng, stop, slack=tolerance / 2, in_place=True)
        for _ in zip(range(max_stages), stages, strict=False):
            if stop():
                break
    return function.policy()
