"""This module resamples Perseus's beliefs from its policy (Spaan and Vlassis 2005, section 3.2).

A round walks, backs up the walks from their ends, drops some older beliefs, and runs a backup
stage. The walks carry a value a long way in one pass; the stage spreads it and saves vectors.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.bounds import InformedBound
from pomdp_planners.solvers.perseus.exploration import Exploration, explore
from pomdp_planners.solvers.perseus.value_function import ValueFunction

FIRST_BELIEFS = 100
GROWTH = 1.1  # of the set, each round
FRESH = 0.3  # the part of the set that each round walks anew
RANDOM, GUIDED = 0.25, 0.5  # as in `Exploration`
COARSE = 1e-3  # the first precision, as a part of the value
QUIET_ROUNDS = 10  # a round is quiet if it raises no belief's value by more than the tolerance
QUIET_STEPS = 100_000  # of walks that must have found nothing to gain
REPEATS = 500  # steps of a quiet round that are backed up even at beliefs met before
PATIENCE = 1_000_000  # work for each transition, before which a standstill may be a plateau


@dataclass(frozen=True)
class Limits:
    """These are the most beliefs and bytes of the set, a walk's steps, and when to stop."""

    beliefs: int
    bytes: float
    depth: int
    tolerance: float  # a part of the value


def resampled_stages(
    function: ValueFunction,
    bound: InformedBound,
    limits: Limits,
    rng: np.random.Generator,
    stop: Cancel,
) -> Iterator[None]:
    """Yield after each backup stage, and end when there is nothing left to gain."""
    exploration = Exploration(limits.depth, RANDOM, GUIDED, np.ascontiguousarray(bound.values))
    size, precision = float(min(FIRST_BELIEFS, limits.beliefs)), max(COARSE, limits.tolerance)
    model, history, quiet_rounds, quiet_steps = function.model, _History(), 0, 0
    patience = PATIENCE * max(len(model.tables.transition[1]), 500)
    while True:
        value, work = function.start_value, function.work
        scale = max(abs(value), (bound.start_value - value) / 10)
        negligible = limits.tolerance * scale
        history.record(work, value)
        quiet = quiet_rounds >= QUIET_ROUNDS and quiet_steps >= QUIET_STEPS
        if bound.start_value - value <= negligible:
            return
        if quiet and history.gain_since(work * 0.75) <= negligible / 4:
            return
        if work > patience and history.gain_since(work / 4) <= negligible:
            return
        if quiet_rounds or history.gain_since(work / 2) < precision * scale:
            precision = max(precision / 2, limits.tolerance / 4)
        slack = precision * scale

        met = function.add(explore(model, function.table, int(size * FRESH), exploration, rng))
        order = _with_few_repeats(met) if quiet_rounds else met
        walks = [_backwards(part, function, rng) for part in np.array_split(order, function.shares)]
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
        if function.bytes > limits.bytes:
            growth = 1 / GROWTH
        size = min(max(size * growth, 1), limits.beliefs)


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


class _History:
    """A `_History` records the best start value so far against the work done."""

    def __init__(self) -> None:
        self._work: list[int] = []
        self._values: list[float] = []

    def record(self, work: int, value: float) -> None:
        """Note the start value after this much work."""
        self._work.append(work)
        self._values.append(max([value, *self._values[-1:]]))

    def gain_since(self, work: float) -> float:
        """Return the rise since that much work, or infinity while there are too few rounds."""
        if len(self._work) < QUIET_ROUNDS:
            return np.inf
        return self._values[-1] - self._values[max(bisect(self._work, work) - 1, 0)]
