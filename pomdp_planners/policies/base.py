"""This module defines the one way to run a policy: start it, choose an action, observe."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sized
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.beliefs.discrete import update
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Mask, Seed

Counter = Callable[[int], None]  # is told how many episodes are done
Description = tuple[str, dict[str, Any]]  # a sentence for `check`, and more fields for its JSON


@runtime_checkable
class Run(Protocol):
    """A `Run` is one execution of a policy. It remembers what has been done and observed."""

    def action(self) -> Any:
        """Return the action to take now: its name, or its numbers if actions are continuous."""

    def observe(self, action: Any, observation: Any, /) -> None:
        """Take in the action that was taken, and the observation that followed it."""


@runtime_checkable
class Policy(Protocol):
    """A `Policy` is any object that can start a `Run`. It needs no base class."""

    def start(self, model: Any, belief: Any = None, *, seed: int = 0) -> Run:
        """Begin a run at `belief`, by default the model's start. `seed` is for random choices."""


class Returns(NamedTuple):
    """`Returns` holds each episode's discounted reward and, where that is defined, its success."""

    discounted: Floats
    success: Mask | None = None


class Batch(NamedTuple):
    """A `Batch` is one job of `evaluate`: so many episodes, of at most `horizon` steps each."""

    episodes: int
    horizon: int
    stop: Mask | None  # (S,): the states at which an episode ends as a success
    rng: np.random.Generator
    progress: Counter


EpisodeRunner = Callable[[Batch], Returns]


class BuiltInPolicy(ABC):
    """A `BuiltInPolicy` is a `Policy` that can also simulate many of its episodes at once."""

    @abstractmethod
    def start(self, model: Any, belief: Any = None, *, seed: Seed = 0) -> Run:
        """Begin a run at `belief`, by default the model's start. `seed` is for random choices."""

    @abstractmethod
    def check_fits(self, model: Any) -> Any:
        """Raise an `InputError` if the policy is for another kind of model, or for other sizes."""

    @abstractmethod
    def _episode_runner(self, model: Any) -> EpisodeRunner:
        """Return a picklable function that simulates a `Batch` on the model."""


def size_of(policy: object) -> int | None:
    """Return a policy's number of vectors, nodes or the like, or None if it has no length."""
    return len(policy) if isinstance(policy, Sized) else None


def describe(policy: object) -> Description:
    """Return what `check` says of a policy: the policy's own words, or else its class's name."""
    own = getattr(policy, "_describe", None)
    return own() if own else (f"A policy of the class {type(policy).__name__}.", {})


def unreported(done: int) -> None:
    """Do nothing. This is the `Counter` of a caller that shows no progress."""


class BeliefRun(ABC):
    """A `BeliefRun` is one execution of a policy that tracks a discrete `belief` (S,)."""

    def __init__(self, policy: Any, model: TabularModel, belief: ArrayLike | None) -> None:
        self._policy, self.model = policy, model
        self.belief = model.start if belief is None else model.check_belief(belief)

    @abstractmethod
    def action(self) -> Any:
        """Return the policy's choice at the current belief, by name if the model has names."""

    def observe(self, action: Any, observation: Any) -> None:
        """Take in what was done and seen. An `ImpossibleObservationError` changes nothing."""
        model = self.model
        positions = model.action_names.index(action), model.observation_names.index(observation)
        self.belief = update(model, self.belief, *positions)
