"""This module calls a simulator's functions in parts, so that a solve can end between two."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pomdp_planners.models.generative import GenerativeModel, Step
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.solvers.base import Cancel, Stopwatch
from pomdp_planners.solvers.stopping import GROWTH, PART_SHARE, Parts, check

LARGEST_PART = 4096  # states in one call that draws random numbers


class PacedModel(GenerativeModel):
    """A `PacedModel` is the same model, but raises `StoppedError` once `stop` holds.

    How a batch is split decides which state gets which random number. So `start` and `step` get
    parts of a fixed size, and smaller ones only if a time limit is short for the model's speed.
    """

    def __init__(self, model: GenerativeModel, watch: Stopwatch) -> None:
        vars(self).update(vars(model))
        self._whole, self._watch = model, watch
        self.stop: Cancel = watch.expired
        self._part, self._steps_a_second = LARGEST_PART, math.inf
        self._likelihoods, self._bounds = Parts(watch), Parts(watch)

    def measure(self) -> None:
        """Time ever larger batches of steps, if there is a time limit to plan for."""
        if self._watch.limit == math.inf:
            return
        rng, allowed = np.random.default_rng(0), PART_SHARE * self._watch.limit
        for self._part in (4, 16, 64, 256, 1024, LARGEST_PART):
            seconds = self._timed_part(rng)
            if GROWTH * seconds > allowed:  # once more, in case something else held it up
                seconds = min(seconds, self._timed_part(rng))
            self._steps_a_second = self._part / max(seconds, 1e-9)
            if GROWTH * seconds > allowed:
                return

    def affordable(self, share: float) -> float:
        """Return how many steps fit in a share of the time limit. With none, that is infinite."""
        return share * self._watch.limit * self._steps_a_second

    def first_states(self, count: int, rng: np.random.Generator) -> Floats:
        sizes = (part.stop - part.start for part in self._parts(count))
        return np.concatenate([self._whole.first_states(size, rng) for size in sizes])

    def primitive_step(self, states: Floats, actions: Ints, rng: np.random.Generator) -> Step:
        step = self._whole.primitive_step
        steps = [step(states[part], actions[part], rng) for part in self._parts(len(states))]
        return steps[0] if len(steps) == 1 else Step(*map(np.concatenate, zip(*steps, strict=True)))

    def likelihood(self, states: Floats, observations: Floats) -> Floats:
        def rows(part: slice) -> Floats:
            return self._whole.likelihood(states, observations[part])

        return self._likelihoods.apply(rows, len(observations), self.stop, len(states))

    def upper_bound(self, states: Floats) -> Floats:
        bound = self._whole.upper_bound
        return self._bounds.apply(lambda part: bound(states[part]), len(states), self.stop)

    def _timed_part(self, rng: np.random.Generator) -> float:
        began, states = self._watch.seconds, self.first_states(self._part, rng)
        self.primitive_step(states, np.arange(self._part) % self.primitives, rng)
        return self._watch.seconds - began

    def _parts(self, count: int) -> Iterator[slice]:
        for first in range(0, count, self._part):
            check(self.stop)
            yield slice(first, min(first + self._part, count))
