"""This module simulates noisy episodes of a feedback policy on its model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.base import Counter, Returns
from pomdp_planners.policies.feedback.filters import drawn, observed, stepped
from pomdp_planners.policies.feedback.runs import Runs

if TYPE_CHECKING:
    from pomdp_planners.policies.feedback.policy import FeedbackPolicy

MOST_HORIZONS = 1.5  # that a run by the nearest belief may take
PARTICLES = 100_000  # of all the episodes that run side by side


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
        states.append(
            np.where(going[:, None], stepped(model, states[-1], actions, world), states[-1])
        )
        runs.observe(actions, observed(model, states[-1], actions, world))
        going &= runs.steps < len(policy)
    return Rollouts(rewards + model.call("final_reward", (), states[-1]), np.stack(states, axis=1))


def feedback_returns(
    model: DifferentiableModel,
    policy: FeedbackPolicy,
    episodes: int,
    rng: np.random.Generator,
    progress: Counter | None,
) -> Returns:
    """Simulate episodes in batches whose particles fit in memory, and return their rewards."""
    batch, rewards = max(1, PARTICLES // (policy.particles or 1)), []
    for first in range(0, episodes, batch):
        count = min(batch, episodes - first)
        rewards.append(simulate_feedback(model, policy, count, rng).rewards)
        if progress:
            progress(first + count)
    return Returns(np.concatenate(rewards))
