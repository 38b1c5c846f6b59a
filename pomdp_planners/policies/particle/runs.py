"""What the executions of all policies for generative models share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.particles import ParticleFilter, Particles, first_particles
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import as_generative
from pomdp_planners.numerics.arrays import Floats, Seed

PARTICLES = 256


class ParticleRun(ABC):
    """One execution. `choice` and `take` are `action` and `observe` by position and in numbers."""

    def __init__(
        self, model: GenerativeModel, first: Particles, count: int, rng: np.random.Generator
    ) -> None:
        self.model, self._count, self._rng = model, count, rng
        self._filter = ParticleFilter(model, first, count, rng)

    @property
    def belief(self) -> Particles:
        return self._filter.belief

    @property
    def refills(self) -> int:
        """How often no particle explained an observation."""
        return self._filter.refills

    def action(self) -> Hashable:
        return self.model.action_names[self.choice()]

    def observe(self, action: Hashable, observation: Any) -> None:
        """Take in what was done and seen; after a macro, what was seen last."""
        self.take(self.model.action_names.index(action), self.model.observation_of(observation))

    @abstractmethod
    def choice(self) -> int: ...

    def take(self, action: int, observation: Floats) -> None:
        self._filter.add(action, observation)


class ParticlePolicy(ABC):
    particles = PARTICLES

    def start(
        self, model: object, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> ParticleRun:
        """`belief` is a sample of states (n, D); by default the model's start."""
        fitting, rng = self.check_fits(model), np.random.default_rng(seed)
        first = first_particles(fitting, self.particles, rng, belief)
        return self.run_from(fitting, first, rng, usual=belief is None)

    def check_fits(self, model: object) -> GenerativeModel:
        return as_generative(model)

    @abstractmethod
    def run_from(
        self, model: GenerativeModel, first: Particles, rng: np.random.Generator, usual: bool = True
    ) -> ParticleRun:
        """`usual` says that `first` is the model's start."""
