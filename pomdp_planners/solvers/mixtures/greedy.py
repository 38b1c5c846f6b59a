"""This module holds the baseline for mixture models, which looks one step ahead."""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.mixture.walls import trimmed, unfolded
from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack, stacked
from pomdp_planners.policies.mixture import MixturePolicy, policy_of


def greedy_mixture_policy(model: MixtureModel) -> MixturePolicy:
    """Return the policy of the best reward now or, if no action changes that, in the next state."""
    rewards = stacked([reward._stack for reward in model.reward])
    if all((array == array[0]).all() for array in rewards):
        after = unfolded(trimmed(rewards.take([0]), model.low, model.high), model.low, model.high)
        rewards = stacked([pulled_back(model, after, action) for action in range(model.actions)])
    return policy_of(rewards, np.arange(model.actions), model.base_reward)


def pulled_back(model: MixtureModel, functions: Stack, action: int) -> Stack:
    """Return the functions' expectations after an action (Burks and Ahmed 2017, equation 14)."""
    if not (volume := abs(np.linalg.det(model.dynamics))):
        raise InputError("the dynamics must be an invertible matrix")
    back = np.linalg.inv(model.dynamics)
    moved = functions.moved(back, -back @ model.shifts[action], back @ model.noise[action] @ back.T)
    return moved.scaled(1 / volume)
