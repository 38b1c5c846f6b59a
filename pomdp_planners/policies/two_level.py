"""This module puts an MDP policy over gates above the subtasks' policies (Grady et al. 2015)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.base import BeliefRun


@dataclass(frozen=True, eq=False)
class Subtask:
    """A `Subtask` is a solved way across a region, to one of its gates or to the goal.

    `policy` is over `states`, the region's and its gates'; its values are minus the seconds left.
    Simulation from each of the region's E entrances gave `seconds` (E,), and `outcomes` (E, X + 1):
    the chance of leaving by each of its X exits and, last, of ending at a goal.
    """

    region: int
    states: Ints
    targets: Ints
    policy: AlphaVectorPolicy
    seconds: Floats
    outcomes: Floats


@dataclass(frozen=True, eq=False)
class TwoLevelPolicy:
    """A `TwoLevelPolicy` chains G + 1 subtasks: the i-th leads to gate i, the last to the goal.

    On arriving at gate i the top level chooses subtask `following[i]`, and expects to need
    `seconds_after[i]` more: infinity if the goal is out of reach. `region` (S,) is each state's.
    """

    region: Ints
    subtasks: tuple[Subtask, ...]
    following: Ints
    seconds_after: Floats

    def start(
        self, model: TabularModel, belief: ArrayLike | None = None, subtask: int | None = None
    ) -> TwoLevelRun:
        """Begin at a belief, or resume `subtask` if the belief still lies in its region."""
        return TwoLevelRun(self, model, belief, subtask)

    def seconds_to_goal(self, subtask: int, belief: Floats) -> float:
        """Return the expected time by way of a subtask, for the belief's part in its region."""
        local = belief[self.subtasks[subtask].states]
        after = self.seconds_after[subtask] if subtask < len(self.following) else 0.0
        return float(after - self.subtasks[subtask].policy.value(local / local.sum()))


class TwoLevelRun(BeliefRun):
    """A `TwoLevelRun` follows lines 8 to 14 of Algorithm 2 in Grady et al. (2015).

    The most likely state says which region the agent is in. It raises `PlannerError` if the goal
    cannot be reached from there.
    """

    def __init__(
        self, policy: TwoLevelPolicy, model: TabularModel, belief: Any, subtask: int | None
    ) -> None:
        super().__init__(policy, model, belief)
        self.subtask = self._switch(subtask)

    @property
    def done(self) -> bool:
        """This is true once the most likely state is at the goal."""
        return self.belief.argmax() in self._policy.subtasks[-1].targets

    @property
    def seconds_to_goal(self) -> float:
        """This is the expected time to the goal, by way of the current subtask."""
        return self._policy.seconds_to_goal(self.subtask, self.belief)

    def action(self) -> int:
        subtask = self._policy.subtasks[self.subtask]
        return subtask.policy.action(self.belief[subtask.states])

    def observe(self, action: int, observation: int) -> None:
        super().observe(action, observation)
        self.subtask = self._switch(self.subtask)

    def _switch(self, current: int | None) -> int:
        policy, state = self._policy, self.belief.argmax()
        if current is not None and state in policy.subtasks[current].states:
            if current == len(policy.following) or state not in policy.subtasks[current].targets:
                return current
            if np.isfinite(policy.seconds_after[current]):
                return int(policy.following[current])
        # At the start, or somewhere unplanned: one step of lookahead over this region's subtasks.
        seconds = {
            index: policy.seconds_to_goal(index, self.belief)
            for index, subtask in enumerate(policy.subtasks)
            if subtask.region == policy.region[state]
        }
        if not np.isfinite(min(seconds.values(), default=np.inf)):
            message = "the goal is out of reach: no chain of doors leads to it from here"
            raise PlannerError(message, ErrorCode.GOAL_UNREACHABLE)
        return min(seconds, key=seconds.__getitem__)
