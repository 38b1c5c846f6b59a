"""The one way to run a policy: start it, choose an action, take an observation."""

from __future__ import annotations

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from pomdp_planners.beliefs.discrete import update
from pomdp_planners.models.tabular import TabularModel


class BeliefRun(ABC):
    """One execution of a policy that acts on a discrete belief."""

    def __init__(self, model: TabularModel, belief: ArrayLike | None = None) -> None:
        self.model = model
        self.belief = model.start if belief is None else model.check_belief(belief)

    @abstractmethod
    def action(self) -> int:
        """The policy's choice at the current belief."""

    def observe(self, action: int, observation: int) -> None:
        """Take in what was done and seen. An `ImpossibleObservationError` changes nothing."""
        self.belief = update(self.model, self.belief, action, observation)
