"""This module presents a tabular model as a simulator, whose state is its number."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import PLANNED_TAIL, GenerativeModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Ints, Mask

FEW_STATES = 4000


class SampledTables(GenerativeModel):
    """This simulator draws from tables, and ends episodes in the states `stop` (S,).

    `bound` (S,) is an upper bound on the states' values.
    """

    def __init__(
        self,
        model: TabularModel,
        bound: Floats | None = None,
        stop: Mask | None = None,
        horizon: int | None = None,
    ) -> None:
        self._model, self._stop = model, model.finished if stop is None else stop
        self._moves, self._sensor = _Rows(model.tables.transition), _Rows(model.tables.observation)
        if model.discount == 1 and not (horizon or model.horizon):
            model.check_bounded()
            horizon = math.ceil(-math.log(PLANNED_TAIL) * model.steps)
        super().__init__(
            start=lambda count, rng: rng.choice(model.states, count, p=model.start),
            step=self._sample,
            actions=model.action_names,
            discount=max(model.discount, 1e-9),
            horizon=horizon or model.horizon,
            upper_bound=None if bound is None else lambda states: bound[states[:, 0].astype(int)],
            batched=True,
        )
        if model.states <= FEW_STATES:
            self.every_state = np.arange(model.states, dtype=float)[:, None]

    def observation_of(self, given: Any) -> Floats:
        return np.array([self._model.observation_names.index(given)], float)

    def _permitted(self, action: int, belief: Callable[[], tuple[Floats, Floats]]) -> int:
        allowed = self._model.allowed
        if allowed is None or allowed[:, action].all():
            return action
        rows, weights = belief()
        states = rows[:, 0].astype(int)
        if allowed[states, action].all():
            return action
        return int((weights @ self._model.reward[states]).argmax())

    def _sample(self, states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        tables, here = self._model.tables, states[:, 0].astype(int)
        ends = self._moves.draw(actions * tables.states + here, rng)
        seen = self._sensor.draw(tables.sensor[actions] * tables.states + ends, rng)
        return ends, seen, tables.reward[actions, here], self._stop[ends]


class _Rows:
    """This draws a column from each of many rows. Each sums to 1, so one search serves all."""

    def __init__(self, table: Csr) -> None:
        self._starts, self._columns = (part.astype(np.int64) for part in table[:2])
        self._passed = table[2].cumsum()

    def draw(self, rows: Ints, rng: np.random.Generator) -> Ints:
        """Return a column for each of `rows`, drawn by that row's probabilities."""
        entries = self._passed.searchsorted(rows + rng.random(len(rows)))
        return self._columns[entries.clip(self._starts[rows], self._starts[rows + 1] - 1)]


def as_generative(model: object) -> GenerativeModel:
    """Return a generative model as it is, and a tabular one as a simulator."""
    if isinstance(model, TabularModel):
        return SampledTables(model)
    if not isinstance(model, GenerativeModel):
        raise InputError("the policy is for a generative or a tabular model, and this is neither")
    return model
