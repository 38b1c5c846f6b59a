"""Alpha vectors whose actions are points of a continuous space."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.discrete import update
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_numbers, check_distribution
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy


class ContinuousActionPolicy:
    """`vectors` (K, S), each with its action in `actions` (K, D)."""

    def __init__(self, vectors: ArrayLike, actions: ArrayLike) -> None:
        self.actions = as_numbers(actions, "actions")
        if self.actions.ndim != 2 or not self.actions.size:
            raise InputError("actions must be a table with a row for each vector")
        self._distinct, positions = np.unique(self.actions, axis=0, return_inverse=True)
        self._values = AlphaVectorPolicy(vectors, positions.ravel())
        self.vectors, self.states = self._values.vectors, self._values.states

    def __len__(self) -> int:
        return len(self.actions)

    def value(self, belief: ArrayLike) -> float:
        return self._values.value(belief)

    def action(self, belief: ArrayLike) -> tuple[float, ...]:
        return tuple(self._distinct[self._values.action(belief)].tolist())

    def start_value(self, model: ContinuousActionModel) -> float:
        return self.value(self.check_fits(model).start)

    def start(
        self, model: ContinuousActionModel, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> ContinuousRun:
        return ContinuousRun(self, self.check_fits(model), belief)

    def on_its_actions(self, model: object) -> tuple[TabularModel, AlphaVectorPolicy]:
        """The model with only the actions that this policy takes, and the policy for that."""
        return self.check_fits(model).with_actions(self._distinct), self._values

    def check_fits(self, model: object) -> ContinuousActionModel:
        if not isinstance(model, ContinuousActionModel):
            raise InputError("the policy has continuous actions, and the model does not")
        if model.states != self.states:
            raise InputError(f"the policy is for {self.states} states, not {model.states}")
        model.check_actions(self._distinct)
        return model


class ContinuousRun:
    """One execution. The action that `observe` is told of need not be the one proposed."""

    def __init__(
        self, policy: ContinuousActionPolicy, model: ContinuousActionModel, belief: ArrayLike | None
    ) -> None:
        self._policy, self.model = policy, model
        given = model.start if belief is None else belief
        self.belief = check_distribution(given, model.states, "belief")

    def action(self) -> tuple[float, ...]:
        return self._policy.action(self.belief)

    def observe(self, action: ArrayLike, observation: int) -> None:
        tables = self.model.with_actions(as_numbers(action, "an action")[None])
        self.belief = update(tables, self.belief, 0, observation)
