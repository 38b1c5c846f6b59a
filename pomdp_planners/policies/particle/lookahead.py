"""This module holds a generative model's baselines, which simulate one step from the particles."""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.particles import Particles
from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.policies.particle.runs import ParticlePolicy, ParticleRun


class Lookahead(ParticlePolicy):
    """A `Lookahead` takes the action with the best expected reward in one step.

    With `qmdp` it adds the next state's upper bound, which is QMDP if that is the MDP's value.
    """

    def __init__(self, *, qmdp: bool) -> None:
        self.qmdp = qmdp

    def check_fits(self, model: object) -> GenerativeModel:
        fitting = super().check_fits(model)
        if self.qmdp and not fitting.has_bound:
            raise InputError("qmdp needs a model with an upper_bound")
        return fitting

    def run_from(
        self, model: GenerativeModel, first: Particles, rng: np.random.Generator, usual: bool = True
    ) -> ParticleRun:
        run = _Run(model, first, self.particles, rng)
        run.qmdp = self.qmdp
        return run


class _Run(ParticleRun):
    qmdp: bool

    def choice(self) -> int:
        model, (states, weights) = self.model, self.belief.drawn(self._count, self._rng)
        actions = np.arange(model.actions).repeat(len(states))
        step = model.simulate(np.tile(states, (model.actions, 1)), actions, self._rng)
        values = step.rewards
        if self.qmdp:
            later = model.discount**step.durations * model.upper_bound(step.states)
            values = values + later * ~step.done
        return int((values.reshape(model.actions, -1) @ weights).argmax())
