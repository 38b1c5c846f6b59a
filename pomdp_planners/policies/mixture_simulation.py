"""This module simulates many episodes of a `MixtureModel` side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.mixture.filter import first_belief, updated
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import Threads

CHUNK = 250  # episodes with one generator, so that the result does not depend on the threads

Choose = Callable[[Stack], Ints]


class TrueStates:
    """This holds the true `states` (E, d). One seed gives every policy the same noise."""

    def __init__(self, model: MixtureModel, episodes: int, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self.states = model.reflected(model.start.sample(episodes, rng))
        variances, axes = np.linalg.eigh(model.noise)
        self._roots = axes * np.sqrt(variances.clip(0))[:, None] @ axes.swapaxes(1, 2)

    def step(self, actions: Ints) -> tuple[Floats, Ints]:
        """Move each state by its action (E,), and return the rewards and the observations."""
        model, states = self._model, self.states
        rewards = model.rewards(states, actions)
        noise = (self._roots[actions] @ self._rng.normal(size=(*states.shape, 1)))[..., 0]
        self.states = model.reflected(states @ model.dynamics.T + model.shifts[actions] + noise)
        passed = model.sensor.probabilities(self.states).cumsum(axis=1)[:, :-1]
        return rewards, np.sum(passed < self._rng.random((len(states), 1)), axis=1)


class Step(NamedTuple):
    """A `Step` holds each episode's belief and true state before an action, and its reward."""

    beliefs: Stack
    states: Floats
    rewards: Floats


def simulate_steps(
    model: MixtureModel, choose: Choose, episodes: int, horizon: int, rng: np.random.Generator
) -> Iterator[Step]:
    """Yield each step of episodes in which `choose` maps the beliefs to actions."""
    world, beliefs = TrueStates(model, episodes, rng), first_belief(model).take([0] * episodes)
    for left in reversed(range(horizon)):
        states, actions = world.states, choose(beliefs)
        rewards, observations = world.step(actions)
        yield Step(beliefs, states, rewards)
        if left:
            beliefs = updated(model, beliefs, actions, observations)


def chunks(episodes: int, seed: int) -> list[tuple[int, np.random.Generator]]:
    """Split the episodes into chunks, and return each one's size and generator."""
    firsts = range(0, episodes, CHUNK)
    return [(min(CHUNK, episodes - i), np.random.default_rng([seed, i])) for i in firsts]


def simulate_mixtures(
    model: MixtureModel,
    choose: Choose,
    episodes: int,
    horizon: int,
    seed: int,
    progress: Callable[[int], None] | None = None,
) -> tuple[Floats, Floats]:
    """Return each episode's discounted and plain sum of rewards."""

    def run(chunk: tuple[int, np.random.Generator]) -> Floats:
        sums = np.zeros((2, chunk[0]))
        for time, step in enumerate(simulate_steps(model, choose, chunk[0], horizon, chunk[1])):
            sums += np.outer([model.discount**time, 1], step.rewards)
        return sums

    jobs, done = chunks(episodes, seed), []
    with Threads(0) as pool:
        for first in range(0, len(jobs), pool.count):
            done += pool.map(run, jobs[first : first + pool.count])
            if progress:
                progress(min(len(done) * CHUNK, episodes))
    discounted, total = np.concatenate(done, axis=1)
    return discounted, total
