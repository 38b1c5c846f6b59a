"""This module follows an endless episode of a generative model, in fixed time and memory a step."""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.particles import Particles, keys_of, merged
from pomdp_planners.models.generative import GenerativeModel, Step
from pomdp_planners.numerics.arrays import Floats, Mask

RESERVE_SHARE = 0.25  # of the particles
NEAREST = 3.0  # times the root of their number: so many particles stand in for exact matches
LAST_RESORT = 0.02  # the share of the particles that is kept if none explains an observation


class BootstrapFilter:
    """A `BootstrapFilter` weighs its particles by the model's likelihood, or by what they observe.

    It also moves a reserve by the actions alone. If no particle explains an observation, those of
    the reserve that do take over; failing that, those of either whose observations are nearest.

    Attributes:
        belief: the particles.
        time: the expected duration of the actions so far.
    """

    def __init__(
        self, model: GenerativeModel, first: Particles, scales: Floats, rng: np.random.Generator
    ) -> None:
        """`scales` (K,) make the numbers of an observation comparable."""
        self._model, self._scales, self._rng = model, scales, rng
        self.belief, self._first, self._reserve, self.time = first, first, first, 0.0

    def update(self, action: int, observation: Floats, count: int) -> bool:
        """Apply Bayes' rule with about `count` particles. Return whether any explained it."""
        prior, step = self._moved(self.belief, action, count)
        spare, reserve = self._moved(self._reserve, action, max(int(RESERVE_SHARE * count), 1))
        self._reserve = merged(reserve.states, spare) if spare.any() else self._first
        weights = prior * self._likelihoods(action, step, observation)
        if not (explained := bool(weights.any())):
            step = Step(*(np.concatenate(pair) for pair in zip(step, reserve, strict=True)))
            prior = np.append(prior, spare)
            prior = prior if prior.any() else prior + 1
            weights = prior * self._likelihoods(action, step, observation)
            if not weights.any():
                weights = prior * self._nearest(step, observation, prior > 0, LAST_RESORT)
        self.belief = merged(step.states, weights)
        least = step.durations.min()  # so that equal durations add up without rounding
        self.time += float(least + weights @ (step.durations - least) / weights.sum())
        return explained

    def _moved(self, belief: Particles, action: int, count: int) -> tuple[Floats, Step]:
        """Return weights (n,), which are 0 where the episode ended, and the outcomes."""
        states, weights = belief.drawn(count, self._rng)
        step = self._model.simulate(states, np.full(len(states), action), self._rng)
        return weights * ~step.done, step

    def _likelihoods(self, action: int, step: Step, observation: Floats) -> Floats:
        # A macro's last observation is the one that ended it, which the likelihood ignores.
        if self._model.has_likelihood and action < self._model.primitives:
            return self._model.likelihood(step.states, observation[None])[0]  # type: ignore[no-any-return]
        equal = (step.observations == observation).all(axis=1)
        if equal.any() or 2 * len(np.unique(keys_of(step.observations))) <= len(equal):
            return equal.astype(float)  # type: ignore[no-any-return]
        share = min(NEAREST / np.sqrt(len(equal)), 0.2)
        return self._nearest(step, observation, ~step.done | step.done.all(), share)

    def _nearest(self, step: Step, observation: Floats, going: Mask, share: float) -> Floats:
        """Mark the share that observed most nearly that, as in approximate Bayesian computation."""
        misses = (((step.observations - observation) * self._scales) ** 2).sum(axis=1)
        return np.where(misses <= np.quantile(misses[going], share), 1.0, 0.0)
