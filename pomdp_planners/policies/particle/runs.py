"""This module holds what all policies for generative models, and their runs, share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.particles import ParticleFilter, Particles, first_particles
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import as_generative
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Mask, Seed
from pomdp_planners.policies.base import BuiltInPolicy, EpisodeRunner
from pomdp_planners.policies.particle.episodes import particle_returns

PARTICLES = 256


class ParticleRun(ABC):
    """A `ParticleRun` is one execution of a policy that tracks a particle set."""

    def __init__(
        self, model: GenerativeModel, first: Particles, count: int, rng: np.random.Generator
    ) -> None:
        self.model, self._count, self._rng = model, count, rng
        self._filter = ParticleFilter(model, first, count, rng)

    @property
    def belief(self) -> Particles:
        """This is the current particle set."""
        return self._filter.belief

    @property
    def refills(self) -> int:
        """This counts how often no particle explained an observation."""
        return self._filter.refills

    def action(self) -> Hashable:
        """Return the name of the action to take now."""
        return self.model.action_names[self.choice()]

    def observe(self, action: Hashable, observation: Any) -> None:
        """Take in what was done and seen; after a macro, what was seen last."""
        self.take(self.model.action_names.index(action), self.model.observation_of(observation))

    @abstractmethod
    def choice(self) -> int:
        """Return the position of the action to take now, among the model's."""

    def take(self, action: int, observation: Floats) -> None:
        """Do as `observe` does, given the action's position and the observation's numbers (K,)."""
        self._filter.add(action, observation)


class ParticlePolicy(BuiltInPolicy):
    """A `ParticlePolicy` is a policy whose runs track their belief by so many `particles`."""

    particles = PARTICLES

    def start(
        self, model: object, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> ParticleRun:
        """Begin a run at a sample of states (n, D), or at a tabular model's distribution (S,)."""
        fitting, rng = self.check_fits(model), np.random.default_rng(seed)
        if isinstance(model, TabularModel) and belief is not None and np.ndim(belief) == 1:
            belief = rng.choice(model.states, (self.particles, 1), p=model.check_belief(belief))
        first = first_particles(fitting, self.particles, rng, belief)
        return self.run_from(fitting, first, rng, usual=belief is None)

    def check_fits(self, model: object) -> GenerativeModel:
        return as_generative(model)

    @abstractmethod
    def run_from(
        self, model: GenerativeModel, first: Particles, rng: np.random.Generator, usual: bool = True
    ) -> ParticleRun:
        """Begin a run at the particle set `first`. `usual` says that this is the model's start."""

    def _episode_runner(self, model: Any, horizon: int, stop: Mask | None) -> EpisodeRunner:
        return partial(particle_returns, model, self, horizon, stop)
