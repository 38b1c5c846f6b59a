"""This module holds the feedback policy of Erez and Smart (2010, equation 16), and its runs."""

from __future__ import annotations

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.gaussian.space import BeliefSpace, Layout
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite, as_numbers
from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats, Ints, Seed
from pomdp_planners.policies.base import Batch, BuiltInPolicy, Description, EpisodeRunner, Returns
from pomdp_planners.policies.feedback_filters import Bootstrap, Kalman, drawn, observed, stepped

TIME_WEIGHT = 0.1  # a step off the expected one counts as this share of the plan's mean stride
ODDS_REACH = 1.0  # the gains on the log odds of contact hold no further from the plan than this
MOST_HORIZONS = 1.5  # a run by the nearest belief may take so many times the plan's length
PARTICLES = 100_000  # at most, over all the episodes that run side by side


class FeedbackPolicy(BuiltInPolicy):
    """A `FeedbackPolicy` is a plan whose actions are corrected linearly by the belief's error.

    It has planned `beliefs` (T + 1, B) and `actions` (T, A), and `gains` (T, A, B) on that error.
    `means` (T + 1, D) and `covariances` are the planned beliefs' moments. A run's first `belief` is
    a mean and a covariance.
    """

    _execution_flags = ("particles", "nearest")  # of the command `evaluate`, for `executed`

    def __init__(
        self,
        beliefs: ArrayLike,
        actions: ArrayLike,
        gains: ArrayLike,
        slots: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
    ) -> None:
        self.beliefs, self.actions = as_finite(beliefs, "beliefs"), as_finite(actions, "actions")
        self.slots = np.array(slots, int)
        self.low, self.high = as_numbers(low, "low"), as_numbers(high, "high")
        self.gains = as_finite(gains, "gains", (*self.actions.shape, self.beliefs.shape[-1]))
        self.dimensions, numbers = len(self.slots), int(self.slots.max(initial=-1)) + 1
        if not (
            self.slots.shape == (self.dimensions,) * 2
            and self.actions.shape == (len(self.beliefs) - 1, *self.low.shape)
            and self.high.shape == self.low.shape
            and self.beliefs.shape[1] in (part := self.dimensions + numbers, 2 * part + 1)
        ):
            raise InputError("the plan's beliefs, actions and limits do not fit together")
        self.layout = Layout(self.slots, self.beliefs.shape[1] > part)
        self.means, covariances = self.layout.moments(self.beliefs)
        self.covariances, self.particles, self.nearest = square(covariances), 0, False

    def __len__(self) -> int:
        return len(self.actions)

    def executed(
        self, *, particles: int = 0, nearest: bool = False, feedback: bool = True
    ) -> FeedbackPolicy:
        """Return the same plan, to be executed in another way.

        It can track so many `particles` in place of an EKF, act from the `nearest` planned belief
        in place of the next one, or run with no `feedback`.
        """
        same = copy(self)
        same.particles, same.nearest, same.gains = particles, nearest, self.gains * feedback
        return same

    def check_fits(self, model: object) -> DifferentiableModel:
        if not isinstance(model, DifferentiableModel):
            raise InputError("the policy is for real states, actions and observations")
        alike = np.array_equal(self.slots, model.slots) and self.layout.contact == model.constrained
        certain = not self.layout.numbers and self.dimensions == model.dimensions
        if self.actions.shape != model.guess.shape or not (alike or certain):
            raise InputError("the plan's horizon, actions or beliefs are not the model's")
        return model

    def start_value(self, model: object) -> float:
        """Return the total reward along the planned beliefs."""
        space = BeliefSpace(self.check_fits(model), certain=not self.layout.numbers)
        running = space.rewards(self.beliefs[:-1], self.actions, np.arange(len(self)))
        return float(running.sum() + space.final_rewards(self.beliefs[-1:])[0])

    def start(
        self, model: object, belief: tuple[ArrayLike, ArrayLike] | None = None, *, seed: Seed = 0
    ) -> FeedbackRun:
        runs = Runs(self, self.check_fits(model), 1, np.random.default_rng(seed), belief)
        return FeedbackRun(runs)

    def gains_on_mean(self) -> Floats:
        """Return the gains (T, A, D) on a shift of the whole planned belief."""
        size, part = self.dimensions, self.layout.part
        in_contact = self.gains[..., part : part + size] if self.layout.contact else 0
        return self.gains[..., :size] + in_contact

    def _episode_runner(self, model: DifferentiableModel) -> EpisodeRunner:
        return partial(_returns, model, self)

    def _describe(self) -> Description:
        return f"A plan of {len(self)} steps, for beliefs of {self.layout.size} numbers.", {}


class Runs:
    """`Runs` are n executions side by side. `steps` (n,) are their places in the plan."""

    def __init__(
        self,
        policy: FeedbackPolicy,
        model: DifferentiableModel,
        episodes: int,
        rng: np.random.Generator,
        belief: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self.policy, self.model, space = policy, model, BeliefSpace(model)
        mean, covariance = model.start_mean, model.start_covariance
        if belief is not None:
            mean = as_finite(belief[0], "the mean", mean.shape)
            covariance = as_finite(belief[1], "the covariance", covariance.shape)
        self.filter: Kalman | Bootstrap = Kalman(space, mean, covariance, episodes)
        if policy.particles:
            states = drawn(model, mean, covariance, policy.particles, rng)
            self.filter = Bootstrap(space, states, episodes, rng)
        self.layout, self.steps = space.layout, np.zeros(episodes, int)
        self._planned = _features(policy.means, policy.covariances)
        self._stride = np.linalg.norm(np.diff(self._planned, axis=0), axis=1).mean()
        self._arrive(self.steps)

    def actions(self) -> Floats:
        """Return each run's planned action plus its feedback (n, A), within the limits."""
        policy, steps = self.policy, self.steps.clip(max=len(self.policy) - 1)
        planned, mean_errors = policy.beliefs[steps], self.means - policy.means[steps]
        errors = self._beliefs - planned if policy.layout.numbers else mean_errors
        if policy.layout.contact:
            errors[:, -1] = errors[:, -1].clip(-ODDS_REACH, ODDS_REACH)
        change = (policy.gains[steps] @ errors[..., None])[..., 0]
        return (policy.actions[steps] + change).clip(policy.low, policy.high)

    def observe(self, actions: Floats, observations: Floats) -> None:
        """Update each belief, and move each run on to its next place in the plan."""
        self.filter.update(actions, observations)
        self._arrive(self.steps + 1)

    def _arrive(self, expected: Ints) -> None:
        self._beliefs, self.steps = self.filter.beliefs, expected.clip(max=len(self.policy))
        self.means, covariances = self.layout.moments(self._beliefs)
        self.covariances = square(covariances)
        if self.policy.nearest:
            ours = _features(self.means, self.covariances * bool(self.policy.layout.numbers))
            lags = np.arange(len(self._planned)) - self.steps[:, None]
            distances = np.sum((ours[:, None] - self._planned) ** 2, axis=2)
            self.steps = (distances + (TIME_WEIGHT * self._stride * lags) ** 2).argmin(axis=1)


def _features(means: Floats, covariances: Floats) -> Floats:
    """Return vectors whose distance is Wasserstein's, if the covariances are diagonal."""
    return np.hstack([means, np.sqrt(covariances.diagonal(0, 1, 2).clip(0))])


class FeedbackRun:
    """A `FeedbackRun` is one execution of a feedback policy."""

    def __init__(self, runs: Runs) -> None:
        self._runs, self.model = runs, runs.model

    @property
    def belief(self) -> tuple[Floats, Floats]:
        """This is the current belief's mean and covariance."""
        return self._runs.means[0], self._runs.covariances[0]

    @property
    def step(self) -> int:
        """This is the run's place in the plan, from 0."""
        return int(self._runs.steps[0])

    @property
    def done(self) -> bool:
        """This is true at the plan's end."""
        return self.step == len(self._runs.policy)

    def action(self) -> Floats:
        """Return the planned action plus its feedback (A,), within the limits."""
        return self._runs.actions()[0]

    def observe(self, action: ArrayLike, observation: ArrayLike) -> None:
        """Take in the action (A,) that was taken and the observation (Z,) that followed."""
        done = as_finite(action, "an action", self.model.low.shape)
        seen = as_finite(observation, "an observation", (self.model.readings,))
        self._runs.observe(done[None], seen[None])


class Rollouts(NamedTuple):
    """`Rollouts` holds the total reward and the true states of each of n episodes."""

    rewards: Floats  # (n,)
    states: Floats  # (n, steps + 1, D); a run that is done stays where it is


def simulate_feedback(
    model: DifferentiableModel,
    policy: FeedbackPolicy,
    episodes: int,
    rng: np.random.Generator,
    first: Floats | None = None,
) -> Rollouts:
    """Simulate episodes from the true states `first` (n, D), or else from draws of the start.

    One seed gives every policy the same noise.
    """
    world, own = rng.spawn(2)
    usual = drawn(model, model.start_mean, model.start_covariance, episodes, world)
    states, rewards = [usual if first is None else first], np.zeros(episodes)
    runs, going = Runs(policy, model, episodes, own), np.ones(episodes, bool)
    while going.any() and len(states) <= MOST_HORIZONS * len(policy):
        actions, times = runs.actions(), runs.steps.clip(max=len(policy) - 1)
        rewards += going * model.call("reward", (), states[-1], actions, times)
        moved = stepped(model, states[-1], actions, world)
        states.append(np.where(going[:, None], moved, states[-1]))
        runs.observe(actions, observed(model, states[-1], actions, world))
        going &= runs.steps < len(policy)
    return Rollouts(rewards + model.call("final_reward", (), states[-1]), np.stack(states, axis=1))


def _returns(model: DifferentiableModel, policy: FeedbackPolicy, batch: Batch) -> Returns:
    """Simulate episodes in groups whose particles fit in memory, and return their rewards."""
    most, rewards = max(1, PARTICLES // (policy.particles or 1)), []
    for first in range(0, batch.episodes, most):
        count = min(most, batch.episodes - first)
        rewards.append(simulate_feedback(model, policy, count, batch.rng).rewards)
        batch.progress(first + count)
    return Returns(np.concatenate(rewards))
