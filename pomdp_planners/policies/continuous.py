"""This module holds alpha vectors whose actions are points of a continuous space."""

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
from pomdp_planners.policies.base import BuiltInPolicy, Description, EpisodeRunner


class ContinuousActionPolicy(BuiltInPolicy):
    """This policy takes the action (`actions`, (K, D)) of the best of its `vectors` (K, S)."""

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
        """Return the value of the best vector at a belief (S,)."""
        return self._values.value(belief)

    def action(self, belief: ArrayLike) -> tuple[float, ...]:
        """Return the D numbers of the best action at a belief (S,)."""
        return tuple(self._distinct[self._values.action(belief)].tolist())

    def start_value(self, model: ContinuousActionModel) -> float:
        """Return the value at the model's start belief."""
        return self.value(self.check_fits(model).start)

    def start(
        self, model: ContinuousActionModel, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> ContinuousRun:
        return ContinuousRun(self, self.check_fits(model), belief)

    def on_its_actions(self, model: object) -> tuple[TabularModel, AlphaVectorPolicy]:
        """Return the tabular model of only this policy's actions, and the policy for that model."""
        return self.check_fits(model).with_actions(self._distinct), self._values

    def check_fits(self, model: object) -> ContinuousActionModel:
        if not isinstance(model, ContinuousActionModel):
            raise InputError("the policy has continuous actions, and the model does not")
        if model.states != self.states:
            raise InputError(f"the policy is for {self.states} states, not {model.states}")
        model.check_actions(self._distinct)
        return model

    def _episode_runner(self, model: object) -> EpisodeRunner:
        tables, policy = self.on_its_actions(model)
        return policy._episode_runner(tables)

    def _describe(self) -> Description:
        return self._values._describe()


class ContinuousRun:
    """A `ContinuousRun` is one execution of such a policy, which tracks a discrete belief."""

    def __init__(
        self, policy: ContinuousActionPolicy, model: ContinuousActionModel, belief: ArrayLike | None
    ) -> None:
        self._policy, self.model = policy, model
        given = model.start if belief is None else belief
        self.belief = check_distribution(given, model.states, "belief")

    def action(self) -> tuple[float, ...]:
        """Return the best action at the current belief."""
        return self._policy.action(self.belief)

    def observe(self, action: ArrayLike, observation: int) -> None:
        """Update the belief. The action need not be the one that was proposed."""
        tables = self.model.with_actions(as_numbers(action, "an action")[None])
        self.belief = update(tables, self.belief, 0, observation)
