"""This module holds the feedback policy of Erez and Smart (2010, equation 16)."""

from __future__ import annotations

from copy import copy
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.gaussian.space import BeliefSpace, Layout
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite, as_numbers
from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats, Mask, Seed
from pomdp_planners.policies.base import BuiltInPolicy, Description, EpisodeRunner
from pomdp_planners.policies.feedback.episodes import feedback_returns
from pomdp_planners.policies.feedback.runs import FeedbackRun, Runs


class FeedbackPolicy(BuiltInPolicy):
    """A `FeedbackPolicy` is a plan whose actions are corrected linearly by the belief's error.

    It has planned `beliefs` (T + 1, B) and `actions` (T, A), and `gains` (T, A, B) on that error.
    `means` (T + 1, D) and `covariances` are the planned beliefs' moments. A run's first `belief` is
    a mean and a covariance.
    """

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
        self.slots, self.low, self.high = (
            np.array(slots, int),
            as_numbers(low, "low"),
            as_numbers(high, "high"),
        )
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
        return FeedbackRun(
            Runs(self, self.check_fits(model), 1, np.random.default_rng(seed), belief)
        )

    def gains_on_mean(self) -> Floats:
        """Return the gains (T, A, D) on a shift of the whole planned belief."""
        size, part = self.dimensions, self.layout.part
        return self.gains[..., :size] + (
            self.gains[..., part : part + size] if self.layout.contact else 0
        )

    def _episode_runner(
        self, model: DifferentiableModel, horizon: int, stop: Mask | None
    ) -> EpisodeRunner:
        return partial(feedback_returns, model, self)

    def _describe(self) -> Description:
        return f"A plan of {len(self)} steps, for beliefs of {self.layout.size} numbers.", {}
