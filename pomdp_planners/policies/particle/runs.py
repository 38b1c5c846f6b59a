"""This module holds what all policies for generative models share: their runs and episodes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.particles import ParticleFilter, Particles, first_particles
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import SampledTables, as_generative
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Mask, Seed
from pomdp_planners.policies.base import (
    Batch,
    BuiltInPolicy,
    Counter,
    EpisodeRunner,
    Returns,
    unreported,
)

PARTICLES = 256
CHUNK = 250  # episodes that run side by side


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
        return self.model.action_names[self._permitted_choice()]

    def observe(self, action: Hashable, observation: Any) -> None:
        """Take in what was done and seen; after a macro, what was seen last."""
        self.take(self.model.action_names.index(action), self.model.observation_of(observation))

    @abstractmethod
    def choice(self) -> int:
        """Return the position of the action to take now, among the model's."""

    def _permitted_choice(self) -> int:
        """Return `choice`, unless it is forbidden, as it can be where a graph has not planned."""
        return self.model._permitted(self.choice(), lambda: self.belief)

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

    def _episode_runner(self, model: Any) -> EpisodeRunner:
        return partial(_returns, model, self)


class Endings(NamedTuple):
    """`Endings` says how each episode ended. A success is an end with a reward above 0."""

    discounted: Floats
    times: Floats
    done: Mask
    success: Mask
    states: Floats
    observations: Floats


def play_out(
    model: GenerativeModel,
    policy: ParticlePolicy,
    episodes: int,
    rng: np.random.Generator,
    horizon: int | None = None,
    progress: Counter = unreported,
    between: Callable[[], None] = lambda: None,
) -> Endings:
    """Simulate episodes to their end. One seed gives every policy the same first states.

    `between` is called before each choice, and may raise to end the work.
    """
    world, own = rng.spawn(2)
    first, limit = first_particles(model, policy.particles, own), horizon or model.horizon
    ends = Endings(
        np.zeros(episodes),
        np.zeros(episodes),
        np.zeros(episodes, bool),
        np.zeros(episodes, bool),
        model.first_states(episodes, world).copy(),
        np.zeros((episodes, model.readings)),
    )
    for begin in range(0, episodes, CHUNK):
        going = np.arange(begin, min(begin + CHUNK, episodes))
        runs = {number: policy.run_from(model, first, own) for number in going.tolist()}
        while len(going):
            actions = np.zeros(len(going), int)
            for row, number in enumerate(going.tolist()):
                between()
                actions[row] = runs[number]._permitted_choice()
            step = model.simulate(ends.states[going], actions, world)
            ends.discounted[going] += model.discount ** ends.times[going] * step.rewards
            ends.times[going] += step.durations
            ends.states[going], ends.observations[going] = step.states, step.observations
            ends.done[going], ends.success[going] = step.done, step.done & (step.rewards > 0)
            more = ~step.done & (ends.times[going] < limit)
            going = going[more]
            taken = zip(actions[more].tolist(), step.observations[more], strict=True)
            for number, (action, observation) in zip(going.tolist(), taken, strict=True):
                runs[number].take(action, observation)
        progress(min(begin + CHUNK, episodes))
    ends.discounted[:] += ~ends.done * model.discount**ends.times * model.forfeit
    return ends


def _returns(model: Any, policy: ParticlePolicy, batch: Batch) -> Returns:
    """Simulate episodes for `evaluate`. Those of a tabular model succeed at the states `stop`."""
    episodes, horizon, stop, rng, progress = batch
    if isinstance(model, TabularModel):
        sampled = SampledTables(model, stop=stop, horizon=horizon)
        ends = play_out(sampled, policy, episodes, rng, horizon, progress)
        success = None if stop is None else stop[ends.states[:, 0].astype(int)]
        return Returns(ends.discounted, success)
    ends = play_out(model, policy, episodes, rng, horizon, progress)
    return Returns(ends.discounted, ends.success if ends.done.any() or model.forfeit else None)
