"""This package adds a domain, a kind of policy and a solver. pyproject.toml names all three.

A reactive, or memoryless, policy acts on its last observation alone. On `machine` that is enough:
the best one runs until it hears a rattle, and is worth 10.1 / 1.28 = 7.890625.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pomdp_planners as pp


def machine() -> pp.TabularModel:
    """Run a machine that wears out unseen, or stop to repair it."""
    return pp.TabularModel(
        transition=[[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]],
        observation=[[[1, 0], [0.5, 0.5]]] * 2,  # a worn machine rattles half of the time
        reward=[[1, -1], [0, -1]],
        discount=0.9,
        start=[1, 0],
        state_names=["good", "worn"],
        action_names=["run", "repair"],
        observation_names=["quiet", "rattle"],
    )


@dataclass(frozen=True, eq=False)
class ReactivePolicy:
    """This policy acts on the last observation alone.

    It takes action number `first`, and after observation number o takes `actions[o]`.
    """

    first: int
    actions: np.ndarray

    # This is all that `evaluate` needs.

    def start(self, model: pp.TabularModel, belief: Any = None, *, seed: int = 0) -> pp.Run:
        """Begin a run. This policy needs neither a belief nor random numbers."""
        return ReactiveRun(self, model)

    # These two let it be stored.

    def to_dict(self) -> dict[str, Any]:
        """Return what its file holds: NumPy arrays, and anything that JSON can hold."""
        return {"first": self.first, "actions": self.actions}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> ReactivePolicy:
        """Rebuild a policy from its file, which may be damaged."""
        return cls(int(saved["first"]), np.asarray(saved["actions"], int))

    # The rest is optional.

    def __len__(self) -> int:
        return len(self.actions) + 1

    def check_fits(self, model: object) -> None:
        """Refuse a model of another kind or size, before `evaluate` or `load_policy` goes on."""
        if not isinstance(model, pp.TabularModel) or self.actions.shape != (model.observations,):
            raise pp.InputError("the policy is for a tabular model with other observations")
        if not {self.first, *self.actions} <= set(range(model.actions)):
            raise pp.InputError("the policy takes an action that the model does not have")

    def start_value(self, model: pp.TabularModel) -> float:
        """Return the exact value, from the Markov chain over pairs of an action and a state."""
        chosen = np.eye(model.actions)[self.actions]  # (O, A)
        chain = sparse.bmat(
            [
                [moves @ sparse.diags(chances) for chances in (sensor @ chosen).T]
                for moves, sensor in zip(model.transition, model.observation, strict=True)
            ]
        )
        system = sparse.identity(chain.shape[0]) - model.discount * chain
        values = spsolve(system.tocsc(), model.reward.T.ravel()).reshape(model.actions, -1)
        return float(values[self.first] @ model.start)


class ReactiveRun:
    """A `ReactiveRun` is one execution of the policy, which remembers only its next action."""

    def __init__(self, policy: ReactivePolicy, model: pp.TabularModel) -> None:
        self._policy, self._model, self._next = policy, model, policy.first

    def action(self) -> Hashable:
        """Return the name of the action to take now."""
        return self._model.action_names[self._next]

    def observe(self, action: Hashable, observation: Hashable) -> None:
        """Choose the next action by this observation."""
        self._next = self._policy.actions[self._model.observation_names.index(observation)]


@dataclass(frozen=True, kw_only=True)
class HillClimbing(pp.Solver):
    """This solver improves a reactive policy one action at a time, to a local optimum."""

    takes = (pp.TabularModel,)
    makes = ReactivePolicy
    unit = "rules"

    max_sweeps: int = pp.option(100, "Work limit, in sweeps over all the rules", low=1)
    tolerance: float = 1e-9  # a plain field is an option too, but is not checked

    def improve(self, model: pp.TabularModel, rng: np.random.Generator) -> Iterator[pp.Solution]:
        """Yield the best so far after each trial, which lets `solve` report progress or stop."""
        if model.discount == 1:
            raise pp.InputError("the solver needs a discount below 1")
        rules = rng.integers(model.actions, size=model.observations + 1)
        best = ReactivePolicy(int(rules[0]), rules[1:])
        value = best.start_value(model)
        for _ in range(self.max_sweeps):
            before = value
            for rule, action in product(range(len(rules)), range(model.actions)):
                yield pp.Solution(best, value)
                changed = np.where(np.arange(len(rules)) == rule, action, rules)
                trial = ReactivePolicy(int(changed[0]), changed[1:])
                if (worth := trial.start_value(model)) > value + self.tolerance:
                    rules, best, value = changed, trial, worth
            yield pp.Solution(best, value, converged=value == before)
