"""This module puts an MDP policy over gates above the subtasks' policies (Grady et al. 2015)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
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
class Deferred:
    """This stands in for a `Subtask`, which is solved when its `policy` is first asked for.

    `seconds` and `outcomes` are estimates, and `least` bounds the seconds left in each of `states`.
    """

    region: int
    states: Ints
    targets: Ints
    seconds: Floats
    outcomes: Floats
    least: Floats
    solve: Callable[[], Subtask]  # which keeps its result

    @property
    def policy(self) -> AlphaVectorPolicy:
        """This is the solved subtask's policy."""
        return self.solve().policy


@dataclass(frozen=True, eq=False)
class TwoLevelPolicy:
    """A `TwoLevelPolicy` chains G + 1 subtasks: the i-th leads to gate i, the last to the goal.

    On arriving at gate i the top level chooses subtask `following[i]`, and expects to need
    `seconds_after[i]` more: infinity if the goal is out of reach. `region` (S,) is each state's.
    """

    region: Ints
    subtasks: tuple[Subtask | Deferred, ...]
    following: Ints
    seconds_after: Floats

    def start(
        self,
        model: TabularModel,
        belief: ArrayLike | None = None,
        subtask: int | None = None,
        states: Ints | None = None,
    ) -> TwoLevelRun:
        """Begin at a belief, or resume `subtask` if the belief still lies in its region.

        The model and the belief may be over some `states` only, which the run must not leave.
        """
        return TwoLevelRun(self, model, belief, subtask, states)

    def across(self, region: int) -> list[int]:
        """Return the subtasks that lead across a region."""
        return self._by_region.get(region, [])

    def seconds_to_goal(self, subtask: int, belief: Floats) -> float:
        """Return the expected time by way of a subtask, for the belief's part in its region."""
        value = self.subtasks[subtask].policy.value(self._part(subtask, belief))
        return self._after(subtask) - value

    def quickest(
        self, subtasks: Iterable[int], belief: Floats, favoured: int | None = None, by: float = 0.0
    ) -> int | None:
        """Return the best of some subtasks, if any leads to the goal. One is `favoured` `by` s.

        A deferred one is solved only if its bound leaves it a chance.
        """
        bounds = [(self._least(i, belief) - by * (i == favoured), i) for i in subtasks]
        best, least = None, np.inf
        for bound, index in sorted(bounds):
            if bound >= least:
                break
            if (seconds := self.seconds_to_goal(index, belief) - by * (index == favoured)) < least:
                best, least = index, seconds
        return best

    @cached_property
    def _by_region(self) -> dict[int, list[int]]:
        indices = defaultdict(list)
        for index, subtask in enumerate(self.subtasks):
            indices[subtask.region].append(index)
        return indices

    def _least(self, index: int, belief: Floats) -> float:
        if isinstance(subtask := self.subtasks[index], Deferred):
            return self._after(index) + float(subtask.least @ self._part(index, belief))
        return self.seconds_to_goal(index, belief)

    def _after(self, subtask: int) -> float:
        return float(self.seconds_after[subtask]) if subtask < len(self.following) else 0.0

    def _part(self, subtask: int, belief: Floats) -> Floats:
        local = belief[self.subtasks[subtask].states]
        return local / local.sum()


class TwoLevelRun(BeliefRun):
    """A `TwoLevelRun` follows lines 8 to 14 of Algorithm 2 in Grady et al. (2015).

    The most likely state says which region the agent is in. It raises `PlannerError` if the goal
    cannot be reached from there.
    """

    def __init__(
        self,
        policy: TwoLevelPolicy,
        model: TabularModel,
        belief: Any,
        subtask: int | None,
        states: Ints | None,
    ) -> None:
        super().__init__(policy, model, belief)
        self._states = np.arange(model.states) if states is None else states
        self._whole = np.zeros(len(policy.region))  # the belief over all states
        self.subtask = self._switch(subtask)

    @property
    def state(self) -> int:
        """This is the most likely state, as the policy numbers it."""
        return int(self._states[self.belief.argmax()])

    @property
    def done(self) -> bool:
        """This is true once the most likely state is at the goal."""
        return self.state in self._policy.subtasks[-1].targets

    @property
    def seconds_to_goal(self) -> float:
        """This is the expected time to the goal, by way of the current subtask."""
        return self._policy.seconds_to_goal(self.subtask, self._whole)

    def action(self) -> int:
        subtask = self._policy.subtasks[self.subtask]
        return subtask.policy.action(self._whole[subtask.states])

    def observe(self, action: int, observation: int) -> None:
        super().observe(action, observation)
        self.subtask = self._switch(self.subtask)

    def _switch(self, current: int | None) -> int:
        policy, state = self._policy, self.state
        self._whole[self._states] = self.belief
        if current is not None and state in policy.subtasks[current].states:
            if current == len(policy.following) or state not in policy.subtasks[current].targets:
                return current
            if np.isfinite(policy.seconds_after[current]):
                return int(policy.following[current])
        # At the start, or somewhere unplanned: one step of lookahead over this region's subtasks.
        if (best := policy.quickest(policy.across(policy.region[state]), self._whole)) is None:
            message = "the goal is out of reach: no chain of doors leads to it from here"
            raise PlannerError(message, ErrorCode.GOAL_UNREACHABLE)
        return best
