"""This module resamples Perseus's beliefs from its policy (Spaan and Vlassis 2005, section 3.2).

A round walks, backs up the walks from their ends, drops some older beliefs, and runs a backup
stage. The walks carry a value a long way in one pass; the stage spreads it and saves vectors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.bounds import InformedBound
from pomdp_planners.solvers.history import History
from pomdp_planners.solvers.perseus.belief_set import from_rows, joined
from pomdp_planners.solvers.perseus.exploration import Exploration, explore
from pomdp_planners.solvers.perseus.value_function import ValueFunction
from pomdp_planners.solvers.upper.search import Search

FIRST_BELIEFS = 100
GROWTH = 1.1  # of the set, each round
FRESH = 0.3  # the part of the set that each round walks anew
TRIALS = 0.5  # the most steps of the upper bound's trials, for each step of the walks
RANDOM, GUIDED = 0.25, 0.5  # as in `Exploration`
# Beside the trials, which find what the guide misses, these reach a given value sooner.
FRESH_WITH_TRIALS, GUIDED_WITH_TRIALS = 0.5, 0.9
COARSE = 1e-3  # the first precision, as a part of the value
QUIET_ROUNDS = 10  # a round is quiet if it raises no belief's value by more than the tolerance
QUIET_STEPS = 100_000  # of walks that must have found nothing to gain
REPEATS = 500  # steps of a quiet round that are backed up even at beliefs met before
GAP_SHARE = 0.02  # the most that a value may dip, as a part of the gap
NEARLY = 100  # times the tolerance: from this gap on, gains count down to the precision
FINEST = 1e-10  # of the value, below which a gain may be rounding
PATIENCE = 1_000_000  # work for each transition, before which a standstill may be a plateau


@dataclass(frozen=True)
class Limits:
    """These are the most beliefs and bytes of the set, a walk's steps, and when to stop."""

    beliefs: int
    bytes: float
    depth: int
    tolerance: float  # a part of the value
    precision: float | None  # the gap that was asked for
    tighten: bool  # whether the upper bound is tightened, so that the gap says what matters

    def scale(self, lower: float, upper: float) -> float:
        """Return the size of the value, which must not vanish just because the value is near 0."""
        return max(abs(lower), (upper - lower) / 10)

    def target(self, lower: float, upper: float) -> float:
        """Return the gap at which the bounds have met.

        By default it is `tolerance` of the value. From values of 10 to 1000 it stays at 10 times
        `tolerance`, which is the 0.001 that is usual in the field.
        """
        if self.precision is not None:
            return self.precision
        scale = self.scale(lower, upper)
        return self.tolerance * max(min(scale, 10), scale / 100)

    def met(self, lower: float, upper: float) -> bool:
        """Say whether the bounds have met."""
        return upper - lower <= self.target(lower, upper)


class Guidance(NamedTuple):
    """`Guidance` is what the rounds are told of the upper bound, as it tightens."""

    upper: float  # at the start
    search: Search | None = None
    share: float = 0.0  # from 0 to 1: how much to follow the search's trials
    bytes: int = 0  # that the search takes


class Resampling:
    """A `Resampling` raises the lower bound `function` by rounds, and says if it `stands_still`."""

    def __init__(
        self,
        function: ValueFunction,
        bound: InformedBound,
        limits: Limits,
        rng: np.random.Generator,
    ) -> None:
        """Parts of the walks follow the action values that `bound` has now."""
        self.function, self.limits, self._rng = function, limits, rng
        guide = np.ascontiguousarray(bound.values)
        guided = GUIDED_WITH_TRIALS if limits.tighten else GUIDED
        self._fresh = FRESH_WITH_TRIALS if limits.tighten else FRESH
        self._exploration = Exploration(limits.depth, RANDOM, guided, guide)
        self.history, self._walk_work, self.stands_still = History(), 0, False
        self.guidance = Guidance(bound.start_value)

    @property
    def work(self) -> int:
        """This is the work of the stages and of the walks, in about nanoseconds."""
        return self.function.work + self._walk_work

    def _gain(self, share: float) -> float:
        """Return the rise in this last share of the work, or infinity after too few rounds."""
        return self.history.gain(share) if len(self.history) >= QUIET_ROUNDS else math.inf

    def stages(self, stop: Cancel) -> Iterator[None]:
        """Yield after each backup stage, without end."""
        function, limits, rng = self.function, self.limits, self._rng
        size, accuracy = float(min(FIRST_BELIEFS, limits.beliefs)), max(COARSE, limits.tolerance)
        model, quiet_rounds, quiet_steps = function.model, 0, 0
        patience = PATIENCE * max(len(model.tables.transition[1]), 500)
        while True:
            value, upper, work = function.start_value, self.guidance.upper, function.work
            scale = limits.scale(value, upper)
            negligible = limits.tolerance * scale
            if limits.tighten and upper - value < NEARLY * negligible:
                negligible = min(negligible, max(limits.target(value, upper), FINEST * scale))
            self.history.record(work, value)
            quiet = quiet_rounds >= QUIET_ROUNDS and quiet_steps >= QUIET_STEPS
            self.stands_still = (quiet and self._gain(0.25) <= negligible / 4) or (
                work > patience and self._gain(0.75) <= negligible
            )
            if quiet_rounds or self._gain(0.5) < accuracy * scale:
                accuracy = max(accuracy / 2, negligible / max(scale, 1e-300) / 4)
            slack = accuracy * scale
            if limits.tighten:
                slack = min(slack, GAP_SHARE * (upper - value))

            met = self._walk(int(size * self._fresh))
            order = _with_few_repeats(met) if quiet_rounds else met
            parts = np.array_split(order, function.shares)
            walks = [_backwards(part, function, rng) for part in parts]
            gain = 2 * slack / model.steps
            rise = function.back_up(walks, stop, gain=gain, keep_old=True, in_place=True)
            yield
            _drop_beliefs(function, met, int(size), rng)
            rise += function.back_up(function.shuffled(rng), stop, slack=slack, in_place=True)
            yield

            if rise > negligible:
                quiet_rounds = quiet_steps = 0
            else:
                quiet_rounds, quiet_steps = quiet_rounds + 1, quiet_steps + len(met)
            growth = GROWTH**4 if quiet_rounds else GROWTH
            if function.bytes + self.guidance.bytes > limits.bytes:
                growth = 1 / GROWTH
            size = min(max(size * growth, 1), limits.beliefs)

    def _walk(self, steps: int) -> Ints:
        """Add the beliefs of some walks, and of some trials, and return their positions."""
        function = self.function
        found = explore(function.model, function.table, steps, self._exploration, self._rng)
        self._walk_work += 500 * (found.size + function.beliefs.size) + 20 * len(found.states)
        if search := self.guidance.search:
            rows = search.beliefs_met(function.table, int(TRIALS * self.guidance.share * steps) + 1)
            found = joined((from_rows(function.table.blocks, rows), None), (found, None))
        return function.add(found)


def _with_few_repeats(met: Ints) -> Ints:
    """Drop repeated beliefs after the first `REPEATS`: repeats pay only while values move."""
    firsts = np.unique(met, return_index=True)[1]
    return met[np.union1d(firsts, np.arange(min(REPEATS, len(met))))]


def _backwards(walks: Ints, function: ValueFunction, rng: np.random.Generator) -> Ints:
    return np.concatenate([walks[::-1], rng.permutation(function.roots)[: len(walks) + 1]])


def _drop_beliefs(function: ValueFunction, met: Ints, size: int, rng: np.random.Generator) -> None:
    """Keep `size` beliefs besides the fixed ones: first those just met, and one for each vector."""
    if function.beliefs.size > size + function.fixed:
        priority, order = rng.random(function.beliefs.size), rng.permutation(function.beliefs.size)
        priority[met] += 1
        priority[order[np.unique(function.best[order], return_index=True)[1]]] += 1
        priority[: function.fixed] = np.inf
        function.keep(np.sort(np.argsort(-priority)[: size + function.fixed]))
