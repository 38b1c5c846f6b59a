"""This module holds policies whose alpha functions are Gaussian mixtures, and their episodes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.mixture.filter import first_belief, updated
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints, Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.base import (
    Batch,
    BuiltInPolicy,
    Counter,
    Description,
    EpisodeRunner,
    Returns,
    unreported,
)

CHUNK = 250  # episodes with one generator, so that the result does not depend on the threads

Choose = Callable[[Stack], Ints]


class MixturePolicy(BuiltInPolicy):
    """A `MixturePolicy` takes the action (`actions`, (K,)) of the best of K alpha functions.

    Each is `base` plus a row of `weights` (K, N) on N Gaussians, which they may share.
    """

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        actions: ArrayLike,
        base: ArrayLike = 0.0,
    ) -> None:
        self.weights, self.actions = as_finite(weights, "weights"), np.array(actions)
        if self.weights.ndim != 2 or not self.weights.size:
            raise InputError("weights must be a table with a row for each function")
        first = Mixture(self.weights[0], means, covariances)
        self.means, self.covariances = first.means, first.covariances
        self.dimensions, self.base = first.dimensions, as_finite(base, "base", ())
        whole = self.actions.dtype.kind in "iu" and self.actions.shape == (len(self.weights),)
        if not whole or self.actions.min() < 0:
            raise InputError("actions must be a number from 0 for each function")

    def __len__(self) -> int:
        return len(self.actions)

    def function(self, index: int) -> Mixture:
        """Return one alpha function, without the constant `base`."""
        stack = Stack(self.weights[None, index], self.means[None], self.covariances[None])
        return Mixture._of(stack)

    def value(self, belief: Mixture) -> float:
        """Return the best function's value at a belief. It is an estimate, not a bound."""
        return float(self._values(belief._stack).max() + self.base)

    def action(self, belief: Mixture) -> int:
        """Return the position, among the model's actions, of the best one at a belief."""
        return int(self._choices(belief._stack)[0])

    def start_value(self, model: MixtureModel) -> float:
        """Return the estimated value at the model's start belief."""
        return self.value(Mixture._of(first_belief(self.check_fits(model))))

    def start(
        self, model: MixtureModel, belief: Mixture | None = None, *, seed: Seed = 0
    ) -> MixtureRun:
        return MixtureRun(self, self.check_fits(model), belief)

    def check_fits(self, model: object) -> MixtureModel:
        if not isinstance(model, MixtureModel):
            raise InputError("the policy is for a model of Gaussian mixtures, and this is none")
        if model.dimensions != self.dimensions:
            raise InputError(f"the policy has {self.dimensions} dimensions, not {model.dimensions}")
        if self.actions.max() >= model.actions:
            raise InputError(f"the policy has more actions than the model's {model.actions}")
        return model

    def _values(self, beliefs: Stack) -> Floats:
        if (given := beliefs.means.shape[-1]) != self.dimensions:
            raise InputError(f"the belief has {given} dimensions, not {self.dimensions}")
        return beliefs.overlaps(self.means, self.covariances) @ self.weights.T

    def _choices(self, beliefs: Stack) -> Ints:
        return self.actions[self._values(beliefs).argmax(axis=1)]

    def _episode_runner(self, model: MixtureModel) -> EpisodeRunner:
        return partial(self._returns, model)

    def _returns(self, model: MixtureModel, batch: Batch) -> Returns:
        episodes, horizon, _, rng, progress = batch
        seed = int(rng.integers(2**62))
        sums = simulate_mixtures(model, self._choices, episodes, horizon, seed, progress)
        return Returns(sums[0])

    def _describe(self) -> Description:
        text = (
            f"A policy of {len(self)} alpha functions, made of {len(self.means)} Gaussians in "
            f"{self.dimensions} dimensions."
        )
        return text, {"dimensions": self.dimensions, "components": len(self.means)}


def policy_of(functions: Stack, actions: Ints, base: float = 0.0) -> MixturePolicy:
    """Return the policy of alpha functions that each have their own components."""
    used = functions.weights != 0
    used[0, 0] = True
    weights = np.zeros((len(actions), used.sum()))
    weights[np.nonzero(used)[0], np.arange(used.sum())] = functions.weights[used]
    return MixturePolicy(weights, functions.means[used], functions.covariances[used], actions, base)


class MixtureRun:
    """A `MixtureRun` is one execution of such a policy. `corrected_update` tracks its belief."""

    def __init__(self, policy: MixturePolicy, model: MixtureModel, belief: Mixture | None) -> None:
        self._policy, self.model = policy, model
        given = Mixture._of(first_belief(model)) if belief is None else belief
        self.belief = model.check_belief(given)

    def action(self) -> Any:
        """Return the name of the best action at the current belief."""
        return self.model.action_names[self._policy.action(self.belief)]

    def observe(self, action: Hashable, observation: Hashable) -> None:
        """Take in what was done and seen. An `ImpossibleObservationError` changes nothing."""
        model = self.model
        done, seen = model.action_names.index(action), model.observation_names.index(observation)
        stack = updated(model, self.belief._stack, np.array([done]), np.array([seen]))
        self.belief = Mixture._of(stack)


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
    progress: Counter = unreported,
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
            progress(min(len(done) * CHUNK, episodes))
    discounted, total = np.concatenate(done, axis=1)
    return discounted, total
