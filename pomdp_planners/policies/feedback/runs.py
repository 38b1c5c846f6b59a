"""This module executes a feedback policy, for one episode or for many side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.feedback.filters import Bootstrap, Kalman, drawn

if TYPE_CHECKING:
    from pomdp_planners.policies.feedback.policy import FeedbackPolicy

TIME_WEIGHT = 0.1  # a step off the expected one counts as this share of the plan's mean stride
ODDS_REACH = 1.0  # the gains on the log odds of contact hold no further from the plan than this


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
            self.filter = Bootstrap(
                space, drawn(model, mean, covariance, policy.particles, rng), episodes, rng
            )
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
            lags = (
                TIME_WEIGHT * self._stride * (np.arange(len(self._planned)) - self.steps[:, None])
            )
            self.steps = (np.sum((ours[:, None] - self._planned) ** 2, axis=2) + lags**2).argmin(
                axis=1
            )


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
