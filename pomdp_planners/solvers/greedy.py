"""The baseline that every kind of model has."""

from __future__ import annotations

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.kinds import Model, Policy
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.solvers.ddp import DDP
from pomdp_planners.solvers.mixtures.greedy import greedy_mixture_policy

DRAWN_ACTIONS = 64  # that a baseline chooses among, where actions are continuous


def greedy_policy(model: Model, *, seed: Seed = 0) -> Policy:
    """Takes the action with the best expected reward now.

    For a differentiable model it is the plan that ignores uncertainty.
    """
    if isinstance(model, TabularModel):
        return AlphaVectorPolicy(model.reward.T, np.arange(model.actions))
    if isinstance(model, ContinuousActionModel):
        actions = model.uniform_actions(DRAWN_ACTIONS, np.random.default_rng(seed))
        return ContinuousActionPolicy(model.with_actions(actions).reward.T, actions)
    if isinstance(model, MixtureModel):
        return greedy_mixture_policy(model)
    if isinstance(model, GenerativeModel):
        return Lookahead(qmdp=False)
    if isinstance(model, DifferentiableModel):
        return DDP(certain=True).solve(model).policy
    raise InputError(f"a {type(model).__name__} is not a model")
