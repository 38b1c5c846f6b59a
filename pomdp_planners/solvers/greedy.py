"""This module makes the greedy baseline, which every kind of model has."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.base import Policy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.kinds import Model
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.solvers.ddp import DDP
from pomdp_planners.solvers.mixtures.functions import greedy_mixture_policy

DRAWN_ACTIONS = 64  # that a baseline chooses among, where actions are continuous


def greedy_policy(model: Model, *, seed: Seed = 0) -> Policy:
    """Return the policy that takes the action with the best expected reward now.

    For a differentiable model it is the plan that ignores uncertainty.
    """
    return _greedy(model, seed)


@singledispatch
def _greedy(model: object, seed: Seed) -> Policy:
    raise InputError(f"a {type(model).__name__} is not a model")


@_greedy.register(ContinuousActionModel)
def _among_drawn_actions(model: ContinuousActionModel, seed: Seed) -> Policy:
    actions = model.uniform_actions(DRAWN_ACTIONS, np.random.default_rng(seed))
    return ContinuousActionPolicy(model.with_actions(actions).reward.T, actions)


_greedy.register(TabularModel, lambda m, _: AlphaVectorPolicy(m.reward.T, np.arange(m.actions)))
_greedy.register(MixtureModel, lambda model, _: greedy_mixture_policy(model))
_greedy.register(GenerativeModel, lambda model, _: Lookahead(qmdp=False))
_greedy.register(DifferentiableModel, lambda model, _: DDP(certain=True).solve(model).policy)
