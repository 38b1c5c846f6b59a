"""A POMDP with finitely many states, actions and observations, held as sparse tables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.arrays import Csr, Floats, Ints, as_csr, fingerprint
from pomdp_planners.errors import InputError

ROW_TOLERANCE = 1e-6


class Tables(NamedTuple):
    """A model as the compiled kernels take it."""

    transition: Csr  # row action * S + state
    observation: Csr  # row sensor[action] * S + next state
    sensor: Ints  # (A,): actions with one observation table share a block of rows
    reward: Floats  # (A, S)
    discount: float
    observations: int


class TabularModel:
    """A checked, immutable POMDP of S states, A actions and O observations.

    Args:
        transition: for each action a dense or sparse (S, S) table of p(next state | state).
        observation: for each action an (S, O) table of p(observation | next state). Passing one
            object for several actions saves memory and time.
        reward: (S, A), the expected reward of an action in a state.
        discount: between 0 and 1.
        start: (S,), the first belief; uniform by default.

    Raises:
        InputError: naming the table and row at fault.
    """

    def __init__(
        self,
        *,
        transition: Sequence[Any],
        observation: Sequence[Any],
        reward: ArrayLike,
        discount: float,
        start: ArrayLike | None = None,
    ) -> None:
        self.reward: Floats = np.array(reward, float)
        if self.reward.ndim != 2 or not self.reward.size or not np.isfinite(self.reward).all():
            raise InputError("reward must be a table of finite numbers, states by actions")
        self.states, self.actions = self.reward.shape
        if not 0 <= discount <= 1:
            raise InputError(f"discount must be between 0 and 1, not {discount}")
        self.discount = float(discount)
        self.transition = self._tables("transition", transition, self.states)
        self.observation = self._tables("observation", observation, None)
        self.observations: int = self.observation[0].shape[1]
        uniform = np.full(self.states, 1 / self.states)
        self.start: Floats = uniform if start is None else self.check_belief(start, "start")

    def check_belief(self, belief: ArrayLike, name: str = "belief") -> Floats:
        """A copy of the belief, if it is a distribution over this model's states."""
        checked = np.array(belief, float)
        if checked.shape != (self.states,):
            raise InputError(f"{name} has the shape {checked.shape}, not ({self.states},)")
        if not (checked.min() >= 0 and abs(checked.sum() - 1) <= ROW_TOLERANCE):
            raise InputError(f"{name} must be non-negative and sum to 1, not to {checked.sum():g}")
        return checked

    def likelihood(self, action: int, observation: int) -> Floats:
        """p(observation | action, next state) for every next state, (S,)."""
        table = self._by_observation[self._sensors[1][action]]
        column = slice(*table.indptr[observation : observation + 2])
        values = np.zeros(self.states)
        values[table.indices[column]] = table.data[column]
        return values

    @cached_property
    def tables(self) -> Tables:
        distinct, sensor = self._sensors
        return Tables(
            as_csr(sparse.vstack(self.transition, format="csr")),
            as_csr(sparse.vstack(distinct, format="csr")),
            sensor,
            np.ascontiguousarray(self.reward.T),
            self.discount,
            int(self.observations),
        )

    @cached_property
    def fingerprint(self) -> str:
        tables = (*self.transition, *self.observation)
        return fingerprint(*tables, self.reward, self.discount, self.start)

    @cached_property
    def _sensors(self) -> tuple[list[sparse.csr_array], Ints]:
        distinct = {id(table): table for table in self.observation}
        order = list(distinct)
        return list(distinct.values()), np.array([order.index(id(t)) for t in self.observation])

    @cached_property
    def _by_observation(self) -> list[sparse.csc_array]:
        return [table.tocsc() for table in self._sensors[0]]

    def _tables(
        self, name: str, given: Sequence[Any], columns: int | None
    ) -> tuple[sparse.csr_array, ...]:
        given = list(given)  # keeps each table alive, so that ids stay distinct
        if len(given) != self.actions:
            raise InputError(f"{name} has {len(given)} tables for {self.actions} actions")
        checked: dict[int, sparse.csr_array] = {}
        for action, raw in enumerate(given):
            if id(raw) in checked:
                continue
            where = f"{name} of action {action}"
            if np.ndim(raw) != 2:
                raise InputError(f"{where} must have rows and columns")
            table = sparse.csr_array(raw, dtype=float, copy=True)
            table.sum_duplicates()
            table.eliminate_zeros()
            columns = columns or table.shape[1]
            if table.shape != (self.states, columns):
                raise InputError(
                    f"{where} has the shape {table.shape}, not {(self.states, columns)}"
                )
            if len(negative := np.flatnonzero(table.data < 0)):
                row = np.searchsorted(table.indptr, negative[0], side="right") - 1
                raise InputError(f"{where}, state {row}: a probability is negative")
            sums = table.sum(axis=1)
            if len(wrong := np.flatnonzero(~(np.abs(sums - 1) <= ROW_TOLERANCE))):
                raise InputError(f"{where}, state {wrong[0]}: the row sums to {sums[wrong[0]]:g}")
            checked[id(raw)] = table
        return tuple(checked[id(raw)] for raw in given)
