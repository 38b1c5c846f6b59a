"""This module holds the `Perseus` solver for tabular models."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from pomdp_planners.models.blocks import find_blocks, make_blocks
from pomdp_planners.models.tabular import TabularModel, coin_guess
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.numerics.memory import NoMemoryError, available_bytes
from pomdp_planners.options import UNLIMITED, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.bounds import InformedBound, blind_values, first_sweeps, lowest_values
from pomdp_planners.solvers.perseus.belief_set import from_rows
from pomdp_planners.solvers.perseus.closing import Closing, Step
from pomdp_planners.solvers.perseus.exploration import Exploration, explore
from pomdp_planners.solvers.perseus.fixed_beliefs import fixed_stages
from pomdp_planners.solvers.perseus.resampling import Guidance, Limits, Resampling
from pomdp_planners.solvers.perseus.value_function import ValueFunction
from pomdp_planners.solvers.upper.bound import UpperBound, load_upper_kernels

PLAIN_BELIEFS, MOST_BELIEFS = 1000, 100_000
DEEPEST = 300  # steps in a walk by default, unless the horizon is longer
BOUND_SHARE = 0.05  # of the work, for an upper bound that is not tightened
LAST_WORK = 100_000_000  # that the upper bound may take to settle, even after a quicker solve


@dataclass(frozen=True, kw_only=True)
class Perseus(Solver[TabularModel, AlphaVectorPolicy]):
    """Perseus is randomised point-based value iteration (Spaan and Vlassis 2005).

    The idea: the value function is a set of alpha vectors, improved only at beliefs that simulated
    walks reach. One belief's backup often improves many others, so each stage backs up random
    beliefs only until all have improved. Unless `plain`, the set grows and follows the policy.

    The guarantee: each vector is at most the value of some plan, so `value` is a lower bound on the
    optimum whenever the solver is stopped, and `upper_bound` is an upper one. A search lowers that
    where the gap matters, and gives those beliefs to Perseus. It has `converged` only when the
    bounds meet: within the `precision` that `solve` is given, or else within `tolerance`. With no
    limit it also ends once both have stalled.
    A seed and a work limit repeat a result only with the same number of `threads`.

    Example:
        >>> from pomdp_planners import Perseus, open_model
        >>> tiger = open_model("tiger")
        >>> solution = Perseus().solve(tiger, seed=0, time_limit=60)
        >>> round(solution.value, 2), round(solution.upper_bound, 2), solution.stopped
        (19.37, 19.37, 'precision')
        >>> solution.policy.start(tiger).action()
        'listen'
    """

    takes = (TabularModel,)
    makes = AlphaVectorPolicy
    unit = "vectors"

    plain: bool = option(False, "Spaan and Vlassis's version: fixed beliefs from random walks")
    beliefs: int = option(0, "The most beliefs; 0 is 100,000, or 1,000 if plain", 0, 10**8)
    depth: int = option(0, "Steps in a walk; 0 suits the discount", 0, 10**6)
    tolerance: float = option(1e-4, "The part of the value that does not matter", 1e-9, 1)
    max_stages: int = option(UNLIMITED, "Work limit, in stages", 1)
    threads: int = option(0, "Threads that share a stage; 0 is one for each core", 0, 1024)
    memory: float = option(2000.0, "Megabytes of beliefs and vectors at which growth stops", 1)
    tighten: bool = option(True, "Whether to go below the fast informed bound; plain never does")

    def _prepare(self, model: TabularModel) -> None:
        model.check_bounded()
        load_kernels()
        if self.tighten and not self.plain:
            load_upper_kernels()

    def _solve(
        self, model: TabularModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[AlphaVectorPolicy]:
        rng = np.random.default_rng(seed)
        stop, accuracy = watch.expired, self.tolerance * float(model._magnitudes.mean()) / 10
        if self.plain:
            lower = lowest_values(model)
        else:
            lower = blind_values(model, accuracy, first_sweeps(model), stop)
        informed = InformedBound(model, accuracy, first_sweeps(model), stop)
        limits = self._limits(model, watch.precision)
        policy, stopped = AlphaVectorPolicy(lower, np.arange(len(lower))), ""
        value, upper = float((model.openings @ lower.T).max(axis=1).sum()), informed.start_value
        if limits.met(value, upper) or stop():
            progress(Progress(0, None, value, max(value, upper), len(policy)))
        else:
            whole = self.plain and model.visible is None
            blocks = make_blocks(np.zeros(model.states, int)) if whole else find_blocks(model)
            with Threads(self.threads) as threads:
                roots = from_rows(blocks, model.openings)
                function = ValueFunction(model, blocks, lower, roots, threads)
                if limits.tighten:
                    room, own = limits.bytes / 2, rng.spawn(1)[0]
                    bound = UpperBound(model, informed, room, threads, own, stop)
                    limited = watch.limit < math.inf or self.max_stages < UNLIMITED
                    rounds = Resampling(function, informed, limits, rng)
                    steps = Closing(rounds, bound, not limited and watch.precision is None).steps(
                        stop
                    )
                else:
                    steps = self._untightened(function, informed, limits, rng, stop)
                upper, stopped = self._follow(steps, function, limits, stop, progress)
            policy, value = function.policy(), function.start_value
        met = limits.met(value, upper)
        stopped = "precision" if met else stopped
        return Solution(policy, value, watch.seconds, met, max(value, upper), stopped)

    def _limits(self, model: TabularModel, precision: float | None) -> Limits:
        return Limits(
            beliefs=self.beliefs or (PLAIN_BELIEFS if self.plain else MOST_BELIEFS),
            bytes=min(self.memory * 1e6, available_bytes() / 2),
            depth=self.depth or min(round(1.5 * model.steps) + 2, max(DEEPEST, model.horizon or 0)),
            tolerance=self.tolerance,
            precision=precision,
            tighten=self.tighten and not self.plain,
        )

    def _follow(
        self,
        steps: Iterator[Step],
        function: ValueFunction,
        limits: Limits,
        stop: Cancel,
        progress: Report,
    ) -> tuple[float, str]:
        """Run and report the steps. Return the upper bound, and any ending that is theirs."""
        done, upper = 0, math.inf
        try:
            for stages, upper, ending in steps:
                done, value = done + stages, function.start_value
                progress(Progress(done, None, value, max(value, upper), function.size))
                if function.is_full or ending:
                    return upper, ending or "memory_limit"
                if limits.met(value, upper) or done >= self.max_stages or stop():
                    break
        except (MemoryError, NoMemoryError):
            if not done:
                raise
            return upper, "memory_limit"
        return upper, ""

    def _untightened(
        self,
        function: ValueFunction,
        bound: InformedBound,
        limits: Limits,
        rng: np.random.Generator,
        stop: Cancel,
    ) -> Iterator[Step]:
        """Yield after each stage until the value stands still, and let the cheap bound settle."""
        model, rounds = function.model, None
        if self.plain:
            walks = Exploration(limits.depth)
            function.add(explore(model, function.table, limits.beliefs, walks, rng))
            scale = max(abs(bound.start_value), float(model._magnitudes.mean()))
            stages = fixed_stages(function, self.tolerance * scale / model.steps, rng, stop)
        else:
            rounds = Resampling(function, bound, limits, rng)
            stages = rounds.stages(stop)
        for _ in stages:
            bound.improve(BOUND_SHARE * function.work, stop)
            yield Step(1, bound.start_value)
            if rounds:
                rounds.guidance = Guidance(bound.start_value)
                if rounds.stands_still:
                    break
        bound.improve(LAST_WORK + function.work / 2, stop)
        yield Step(0, bound.start_value, "no_progress")


@cache
def load_kernels() -> None:
    """Solve a tiny model, so that compiling, or reading Numba's cache, uses up no time limit."""
    Perseus(max_stages=2, threads=1, tighten=False)._solve(
        coin_guess(), 0, Stopwatch(), lambda _: None
    )
