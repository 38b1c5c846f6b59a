"""This module makes the variants of a tabular model on which solvers work in its place.

They share its states, actions and analysis, and are not checked again.
"""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, as_csr


def with_penalty(model: TabularModel, size: float) -> TabularModel:
    """Return the model whose penalties are only `size` times the largest other reward."""
    return _with_reward(model, model.reward.clip(-size * (model._magnitudes.max() or 1.0)))


def with_waiting_cost(model: TabularModel) -> TabularModel:
    """Return the model on which to raise a lower bound: itself, unless it has free loops.

    With no discount, to wait and then act is worth as much as to act, and a policy that always
    chose so would earn nothing. A tiny cost breaks that tie, and keeps lower bounds sound.
    """
    if not (model._undiscounted and model._undiscounted.waiting.any()):
        return model
    return _with_reward(model, model.reward - model._undiscounted.waiting)


def without_waiting(model: TabularModel) -> TabularModel:
    """Return the model on which to lower an upper bound: itself, unless an action does nothing.

    With no discount, such an action's backup gives a belief its own bound, which so never falls.
    Here it ends the run instead. That is worth 0, as waiting for ever is, so the optimum stays.
    """
    if not (model._may_not_end and model.finished.any()):
        return model
    idle = [action for action in range(model.actions) if _does_nothing(model, action)]
    if not idle:
        return model
    states = np.arange(model.states)
    ends = np.where(model.finished, states, model.finished.argmax())
    ending = sparse.csr_array((np.ones(model.states), (states, ends)), (model.states,) * 2)
    changed = copy(model)
    changed.transition = tuple(ending if a in idle else t for a, t in enumerate(model.transition))
    moves = as_csr(sparse.vstack(changed.transition, format="csr"))
    changed.tables = model.tables._replace(transition=moves)
    return changed


def _does_nothing(model: TabularModel, action: int) -> bool:
    """Return whether the action is free, and neither moves nor tells apart unfinished states."""
    going = np.flatnonzero(~model.finished)
    if model.reward[:, action].any() or (model.transition[action].diagonal()[going] < 1).any():
        return False
    sensor = model.observation[action]
    return not (sensor[going[1:]] != sensor[going[:-1]]).nnz


def _with_reward(model: TabularModel, reward: Floats) -> TabularModel:
    changed = copy(model)
    changed.reward = reward
    changed.tables = model.tables._replace(reward=np.ascontiguousarray(reward.T))
    return changed
