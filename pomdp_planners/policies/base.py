"""The one way to run a policy: start it, choose an action, take an observation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.beliefs.discrete import draw, update
from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Ints, Mask, Seed
from pomdp_planners.numerics.kernels import kernel


class BeliefRun(ABC):
    """One execution of a policy that acts on a discrete belief."""

    def __init__(self, model: TabularModel, belief: ArrayLike | None = None) -> None:
        self.model = model
        self.belief = model.start if belief is None else model.check_belief(belief)

    @abstractmethod
    def action(self) -> Any:
        """The policy's choice at the current belief, by its name if the model has names."""

    def observe(self, action: Any, observation: Any) -> None:
        """Take in what was done and seen. An `ImpossibleObservationError` changes nothing."""
        model = self.model
        positions = model.action_names.index(action), model.observation_names.index(observation)
        self.belief = update(model, self.belief, *positions)


class Episodes(NamedTuple):
    """Simulations for a policy's kernel to run. It sums their rewards, and moves `states` on."""

    openings: Csr  # first beliefs, not normalised
    rows: Ints  # (E,): each episode's among them
    states: Ints  # (E,)
    stop: Mask  # (S,)
    horizon: int
    discounted: Floats  # (E,)
    total: Floats  # (E,)


@kernel
def act(
    tables: Tables, episodes: Episodes, i: int, action: int, scale: float, rng: np.random.Generator
) -> int:
    """A step of episode `i` for a policy that keeps no belief. Returns the observation."""
    state = episodes.states[i]
    episodes.total[i] += tables.reward[action, state]
    episodes.discounted[i] += scale * tables.reward[action, state]
    state = episodes.states[i] = draw(
        tables.transition, action * tables.states + state, rng.random()
    )
    return draw(tables.observation, tables.sensor[action] * tables.states + state, rng.random())


Simulator = Callable[[Episodes, np.random.Generator], None]


class TabularPolicy(Protocol):
    """A policy for a `TabularModel`. Its length is its number of vectors or nodes."""

    def __len__(self) -> int: ...

    def check_fits(self, model: TabularModel) -> None: ...

    def start(
        self, model: TabularModel, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> BeliefRun: ...

    def start_value(self, model: TabularModel) -> float: ...

    def simulator(self, model: TabularModel, openings: sparse.csr_array) -> Simulator: ...


def check_tabular(model: object) -> None:
    if not isinstance(model, TabularModel):
        raise InputError(f"the policy is for a TabularModel, not a {type(model).__name__}")
