"""Noisy runs of a feedback policy on its model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.feedback.filters import drawn, noise, stepped
from pomdp_planners.policies.feedback.policy import FeedbackPolicy, Runs

PATIENCE = 1.5  # horizons that a run by the nearest belief may take


class Rollouts(NamedTuple):
    rewards: Floats  # (n,)
    states: Floats  # (n, steps + 1, D); a run that is done stays where it is


def simulate_feedback(
    model: DifferentiableModel,
    policy: FeedbackPolicy,
    episodes: int,
    rng: np.random.Generator,
    first: Floats | None = None,
) -> Rollouts:
    """From the true states `first` (n, D), or draws. One seed gives every policy the same luck."""
    world, own = rng.spawn(2)
    usual = drawn(model, model.start_mean, model.start_covariance, episodes, world)
    states, rewards = [usual if first is None else first], np.zeros(episodes)
    runs, going = Runs(policy, model, episodes, own), np.ones(episodes, bool)
    while going.any() and len(states) <= PATIENCE * len(policy):
        actions, times = runs.actions(), runs.steps.clip(max=len(policy) - 1)
        rewards += going * model.call("reward", (), states[-1], actions, times)
        states.append(
            np.where(going[:, None], stepped(model, states[-1], actions, world), states[-1])
        )
        seen = model.seen(states[-1])
        runs.observe(
            actions, seen + noise(model.observation_noise(states[-1], actions), seen.shape, world)
        )
        going &= runs.steps < len(policy)
    return Rollouts(rewards + model.call("final_reward", (), states[-1]), np.stack(states, axis=1))
