"""This module derives a model with another discount, or with a last step."""

from __future__ import annotations

from copy import copy
from typing import TypeVar, cast

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import check_size
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel, check_discount
from pomdp_planners.models.tabular import TabularModel

Model = TypeVar("Model")


def with_discount(model: Model, discount: float) -> Model:
    """Return the same tabular, mixture or generative model with this discount."""
    if isinstance(model, GenerativeModel):
        return cast(Model, model.with_discount(discount))
    if isinstance(model, MixtureModel):
        same = copy(model)
        same.discount = check_discount(discount)
        return same
    if not isinstance(model, TabularModel):
        raise InputError("a model with continuous actions takes no other discount")
    changed = TabularModel(
        transition=model.transition,
        observation=model.observation,
        reward=model.reward,
        discount=discount,
        start=model.start,
        state_names=model.state_names,
        action_names=model.action_names,
        observation_names=model.observation_names,
        visible=model.visible,
        horizon=model.horizon,
        allowed=model.allowed,
    )
    changed._appl_states = model._appl_states
    return cast(Model, changed)


def with_horizon(model: object, horizon: int) -> TabularModel:
    """Return the tabular model whose rewards stop after `horizon` steps. Its discount may be 1.

    Its state `step * S + state` holds the step, from 0 to `horizon`, as a visible part. Every
    solver then finds a policy that depends on the time left.
    """
    if not isinstance(model, TabularModel):
        raise InputError("a model with real states or continuous actions takes no other horizon")
    if horizon < 1:
        raise InputError(f"the horizon must be at least 1, not {horizon}")
    copies, states = horizon + 1, model.states
    try:
        check_size("states", copies * states)
        check_size("state-action pairs", copies * states * model.actions)
        for tables in (model.transition, model.observation):
            check_size("entries", copies * sum(table.nnz for table in tables))
    except InputError as error:
        raise InputError(f"with a horizon of {horizon}, {error}") from error
    steps = np.arange(copies)
    clock = sparse.csr_array((np.ones(copies), (steps, np.minimum(steps + 1, horizon))))
    sensors = {id(table): sparse.vstack([table] * copies) for table in model.observation}
    visible = np.zeros(states, int) if model.visible is None else model.visible
    allowed = model.allowed
    if allowed is not None:
        allowed = np.vstack([np.tile(allowed, (horizon, 1)), np.ones_like(allowed)])
    return TabularModel(
        transition=[sparse.kron(clock, table, format="csr") for table in model.transition],
        observation=[sensors[id(table)] for table in model.observation],
        reward=np.vstack([np.tile(model.reward, (horizon, 1)), np.zeros_like(model.reward)]),
        discount=model.discount,
        start=np.concatenate([model.start, np.zeros(horizon * states)]),
        state_names=[(step, name) for step in range(copies) for name in model.state_names],
        action_names=model.action_names,
        observation_names=model.observation_names,
        visible=(steps[:, None] * states + visible).ravel(),
        horizon=horizon,
        allowed=allowed,
    )
