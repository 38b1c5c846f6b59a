"""This module tightens an upper bound by three methods in turn, each starting from the last.

They are the fast informed bound, the tighter informed bound where that is cheap, and a search.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import TabularModel, coin_guess
from pomdp_planners.models.variants import without_waiting
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.vector_table import VectorTable
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.bounds import CALL_WORK, InformedBound
from pomdp_planners.solvers.history import History
from pomdp_planners.solvers.upper.expansion import FirstBounds
from pomdp_planners.solvers.upper.search import Search, first_bytes
from pomdp_planners.solvers.upper.tighter_informed import TighterInformedBound, is_worthwhile

SETTLED = 0.02  # a method ends when the last half of its work has closed so little of the gap
FIRST_STEPS = 4  # that a method takes in any case
LONGEST = 500_000_000  # work after which a method gives way to the next


class UpperBound:
    """An `UpperBound` has a `start_value` that no policy exceeds, and lowers it at each `step`.

    Work is counted in about nanoseconds, in a way that does not vary from run to run.
    """

    def __init__(
        self,
        model: TabularModel,
        informed: InformedBound,
        most_bytes: float,
        threads: Threads,
        rng: np.random.Generator,
        stop: Cancel,
    ) -> None:
        self._model, self._most_bytes, self._threads = without_waiting(model), most_bytes, threads
        self.start_value, self.work = informed.start_value, 0.0
        self.search: Search | None = None
        self.is_full = False  # whether memory keeps the search from growing
        self._steps = self._methods(informed, rng, stop)

    @property
    def bytes(self) -> int:
        """This is about the memory that the search takes."""
        return self.search.store.bytes if self.search else 0

    def step(self, table: VectorTable, lower: float) -> None:
        """Work for a moment. The alpha vectors `table` are worth `lower` at the start."""
        self._table, self._lower = table, lower
        work, value = next(self._steps)
        self.work, self.start_value = self.work + work, min(self.start_value, value)

    def _methods(
        self, informed: InformedBound, rng: np.random.Generator, stop: Cancel
    ) -> Iterator[tuple[float, float]]:
        """Yield the work of each step, and the bound after it."""
        model = self._model
        yield from self._until_settled(self._informed_steps(informed, stop))
        values, tighter = np.ascontiguousarray(informed.values.T), np.empty((model.states, 0))
        if is_worthwhile(model):
            bound = TighterInformedBound(model, values, self._threads)
            yield from self._until_settled(self._tighter_steps(bound))
            corners = sparse.csr_array(sparse.identity(model.states))
            values = np.minimum(values, bound.action_values(corners))
            tighter = bound.values.reshape(model.states, -1)
        if first_bytes(model, self._threads.count) > self._most_bytes:
            self.is_full = True
            yield math.inf, self.start_value
        yield 300 * model.states, self.start_value  # paid in advance, as it cannot be interrupted
        first = FirstBounds(values, tighter)
        search = self.search = Search(model, first, self._table, self._threads, rng)
        while True:
            began, self.is_full = search.work, self.bytes > self._most_bytes
            search.run_round(self._table, may_grow=not self.is_full)
            yield search.work - began, search.start_value

    def _informed_steps(self, bound: InformedBound, stop: Cancel) -> Iterator[tuple[float, float]]:
        while not bound.converged:
            began = bound.work
            bound.improve(1.2 * began + 10 * CALL_WORK + bound.step_work, stop)
            yield bound.work - began + CALL_WORK, bound.start_value

    def _tighter_steps(self, bound: TighterInformedBound) -> Iterator[tuple[float, float]]:
        while True:
            bound.step()
            value = float(bound.action_values(self._model.openings).max(axis=1).sum())
            yield bound.step_work + 5 * CALL_WORK, value

    def _until_settled(self, steps: Iterator[tuple[float, float]]) -> Iterator[tuple[float, float]]:
        history, total = History(), 0.0
        for work, value in steps:
            history.record(total := total + work, -value)
            yield work, value
            slow = history.gain(0.5) <= SETTLED * (value - self._lower)
            if len(history) >= FIRST_STEPS and (slow or total > LONGEST):
                return


@cache
def load_upper_kernels() -> None:
    """Bound a tiny model, so that compiling, or reading Numba's cache, uses up no time limit."""
    model = coin_guess()
    informed = InformedBound(model, 1, 1, never)
    table = AlphaVectorPolicy(np.eye(2), [0, 1]).table()
    bound = UpperBound(model, informed, math.inf, Threads(1), np.random.default_rng(0), never)
    for _ in range(100):
        bound.step(table, 0.5)
        if bound.search and len(bound.search.store.nodes.items) > 3:  # it has made a node
            break
