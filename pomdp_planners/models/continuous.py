"""This module defines a POMDP whose tables are made on demand, for any action in a box."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.base import BaseModel
from pomdp_planners.models.checks import ROW_TOLERANCE, as_numbers
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, fingerprint

PROBES = (0.13, 0.47, 0.81)  # places along the box's diagonal that are checked and fingerprinted


class ContinuousActionModel(BaseModel):
    """This is a POMDP of S states and O observations, whose actions are D real numbers.

    Args:
        tables: from an action (D,) to its transition table (S, S), its observation table (S, O)
            and its rewards (S,), each as in `TabularModel`.
        low, high: (D,), the corners of the box.
        periodic: (D,), which numbers wrap around, as a heading does.
        spread: (D,), the deviation of a small change to an action; a tenth of the box by default.
        discount: below 1.
        start: (S,), the first belief; uniform by default.
    """

    _discrete_states = True

    def __init__(
        self,
        *,
        tables: Callable[[Floats], tuple[Any, Any, ArrayLike]],
        low: ArrayLike,
        high: ArrayLike,
        discount: float,
        start: ArrayLike | None = None,
        periodic: ArrayLike | None = None,
        spread: ArrayLike | None = None,
    ) -> None:
        self.tables, self.discount = tables, discount
        self.low, self.high = as_numbers(low, "low"), as_numbers(high, "high")
        if self.low.ndim != 1 or not self.low.size or self.high.shape != self.low.shape:
            raise InputError("low and high must be lists of equal length")
        width = self.high - self.low
        if not (np.isfinite(width) & (width > 0)).all():
            raise InputError("each number of low must be finite, and below that of high")
        self.periodic = np.zeros(len(width), bool) if periodic is None else np.array(periodic, bool)
        self.spread = width / 10 if spread is None else as_numbers(spread, "spread")
        if not self.periodic.shape == self.spread.shape == width.shape:
            raise InputError("periodic and spread must be as long as low")
        if not 0 <= discount < 1:
            raise InputError(
                f"continuous actions need a discount from 0 to below 1, not {discount}"
            )
        self._start = start
        self._probe = self.with_actions(self.low + np.outer(PROBES, width))
        self.states, self.observations = self._probe.states, self._probe.observations
        self.start, self.finished = self._probe.start, self._probe.finished
        self.state_names = self._probe.state_names

    def with_actions(self, actions: ArrayLike) -> TabularModel:
        """Return the model of only these distinct actions (A, D), each named by its tuple."""
        chosen = self.check_actions(actions)
        transition, observation, reward = zip(*map(self.tables, chosen), strict=True)
        return TabularModel(
            transition=transition,
            observation=observation,
            reward=as_numbers(reward, "reward").T,
            discount=self.discount,
            start=self._start,
            action_names=map(tuple, chosen.tolist()),
        )

    def checked_tables(self, action: ArrayLike) -> tuple[Any, Floats, Floats]:
        """Return `tables(action)` as checked arrays. A sparse transition table stays sparse."""
        point = np.asarray(action, float)
        transition, sensor, reward = self.tables(point)
        transition = transition if sparse.issparse(transition) else np.asarray(transition, float)
        sensor = sensor.toarray() if sparse.issparse(sensor) else np.asarray(sensor, float)
        for table in (transition, sensor):
            if not (table.min() >= 0 and np.abs(table.sum(axis=1) - 1).max() <= ROW_TOLERANCE):
                self.with_actions(point[None])  # whose checker, though slower, names the row
        return transition, sensor, np.asarray(reward, float)

    def check_actions(self, actions: ArrayLike) -> Floats:
        """Return the actions as an array (n, D), or raise `InputError` for one outside the box."""
        chosen = as_numbers(actions, "an action")
        if chosen.ndim != 2 or chosen.shape[1] != len(self.low) or not len(chosen):
            raise InputError(f"an action must be {len(self.low)} numbers")
        if not ((self.low <= chosen) & (chosen <= self.high)).all():
            raise InputError(f"an action must lie between {self.low} and {self.high}")
        return chosen

    def uniform_actions(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw actions (count, D) uniformly from the box."""
        return rng.uniform(self.low, self.high, (count, len(self.low)))

    def nearby_actions(self, action: ArrayLike, count: int, rng: np.random.Generator) -> Floats:
        """Draw actions (count, D) from a Gaussian of deviation `spread`, kept within the box."""
        drawn = rng.normal(np.asarray(action, float), self.spread, (count, len(self.low)))
        wrapped = self.low + (drawn - self.low) % (self.high - self.low)
        return np.where(self.periodic, wrapped, drawn).clip(self.low, self.high)

    @cached_property
    def fingerprint(self) -> str:
        """This hash of the box and of a few actions' tables ties a stored policy to the model."""
        return fingerprint(self._probe.fingerprint, self.low, self.high)

    def _with_listed_actions(self, count: int, rng: np.random.Generator) -> TabularModel:
        return self.with_actions(self.uniform_actions(count, rng))
