"""This module holds what solvers must know of a model that has neither discount nor horizon."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.restrictions import PENALTY
from pomdp_planners.models.total_reward import EndlessRewardError, Process
from pomdp_planners.numerics.arrays import Floats

if TYPE_CHECKING:
    from pomdp_planners.models.tabular import TabularModel

ADVICE = "Give it a --horizon or a --discount below 1 (in Python, with_horizon or with_discount)"
FEWEST_STEPS, SEARCH_STEPS = 20, 100
WAITING = 1e-6  # of the largest value: a cost that single precision can still tell from none


class Undiscounted:
    """This is the analysis of a model whose value is its expected total reward.

    Attributes:
        values: (S,), the optimum if states were seen, and so an upper bound.
        floor: a lower bound on any plan's value. If some plan pays for ever, this stands in for
            minus infinity, and is a million times the largest value.
        steps: about how long a good run takes.
        may_not_end: whether some policy can keep a run from finishing.
        waiting: (S, A), a tiny cost for the actions by which a run can go round for nothing.

    Raises:
        InputError: if the value may be infinite.
    """

    def __init__(self, model: TabularModel) -> None:
        self._model, reward = model, model.reward.T
        process = Process(sparse.csr_array(sparse.vstack(model.transition)), model.finished)
        every = np.ones(reward.shape, bool)
        self._pairs = every if model.allowed is None else model.allowed.T
        try:
            values, steps = process.optimum(reward, self._pairs)
        except EndlessRewardError as loop:
            action, state = model.action_names[loop.action], model.state_names[loop.state]
            cause = f"the action {action!r} in the state {state!r} can earn again and again"
            raise _refusal(cause) from None
        doomed = np.isinf(values)
        if len(lost := np.flatnonzero(doomed & (model.start > 0))):
            state = model.state_names[lost[0]]
            raise _refusal(f"from the state {state!r}, no policy is sure that the rewards will end")
        largest = max(np.abs(values[~doomed]).max(), model._magnitudes.max())
        # An agent that cannot see the state takes longer, and may have to search through them.
        searching = min(np.count_nonzero(~model.finished), SEARCH_STEPS)
        self.steps = float(max(2 * steps.max(), searching, FEWEST_STEPS))
        self.may_not_end = bool(process.loops(every).any())
        self.floor = float(max(min(-PENALTY * largest, 2 * reward.min()), -1e30))
        if reward.min() >= 0:
            self.floor = 0.0
        elif not self.may_not_end:
            with suppress(EndlessRewardError):
                self.floor = max(self.floor, -process.optimum(-reward, every).values.max(initial=0))
        self.values: Floats = np.where(doomed, self.floor, values)
        if not model.finished.any() and not self._can_idle():
            raise _refusal("no state is terminal, and no action can be repeated for nothing")
        cost = WAITING * (np.abs(values[~doomed]).max() or largest)
        lossless = reward + process.ahead(self.values) > self.values - cost
        self.waiting: Floats = cost * process.loops(lossless & self._pairs & ~doomed).T

    def blind_values(self, action: int) -> Floats:
        """Return the value (S,) of repeating an action, or `floor` where that pays for ever."""
        values = self._repeating(action)
        return np.where(np.isinf(values), self.floor, values)

    def _repeating(self, action: int) -> Floats:
        model, own = self._model, slice(action, action + 1)
        process = Process(model.transition[action], model.finished)
        return process.optimum(model.reward.T[own], self._pairs[own]).values

    def _can_idle(self) -> bool:
        """Return whether repeating some action from the start has a finite value."""
        first, actions = self._model.start > 0, range(self._model.actions)
        return any(np.isfinite(self._repeating(action)[first]).all() for action in actions)


def _refusal(cause: str) -> InputError:
    return InputError(
        f"the model has a discount of 1, or none, so its value may be infinite: {cause}. {ADVICE}"
    )
