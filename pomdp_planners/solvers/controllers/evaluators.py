"""This module evaluates controllers in the two ways of Wray and Czuprynski (2021)."""

from __future__ import annotations

from functools import partial

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.cross_product import CrossProduct, Gradient
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.stopping import check

MOST_ENTRIES = 100_000_000


def cross_product(model: TabularModel, nodes: int, stop: Cancel) -> CrossProduct:
    """Return the matrix-free `Evaluator`, whose long solves raise `StoppedError` after `stop`."""
    return CrossProduct(model, nodes, partial(check, stop))


def check_dense(what: str, entries: int) -> None:
    """Raise an `InputError` if a dense array would have too many entries."""
    if entries > MOST_ENTRIES:
        raise InputError(
            f"{what} would have {entries:,} entries, and the limit is {MOST_ENTRIES:,}; "
            "the solvers circulant and controller need none by default"
        )


class DenseTables:
    """These are T (A, S, S), in which finished states lead nowhere, O (A, S, O) and R (A, S)."""

    def __init__(self, model: TabularModel) -> None:
        model._check_all_bounded()
        columns = max(model.states, model.observations)
        check_dense("dense tables", model.actions * model.states * columns)
        moves = np.array([table.toarray() for table in model.transition])
        self.moves = model.discount * moves * ~model.finished[:, None]  # discounted
        self.sensors = np.array([table.toarray() for table in model.observation])
        self.rewards = model.reward.T

    def chain(self, actions: Floats, edges: Floats) -> Floats:
        """Return the discounted chain (N * S, N * S) of Wray and Czuprynski (2021, equation 2)."""
        nodes, states = len(actions), self.moves.shape[1]
        links = np.einsum("na,ato,nom->tanm", actions, self.sensors, edges, optimize=True)
        chain = self.moves.transpose(2, 1, 0) @ links.reshape(states, -1, nodes * nodes)
        chain = chain.reshape(states, states, nodes, nodes).transpose(2, 1, 3, 0)
        return chain.reshape(nodes * states, -1)

    def action_values(self, edges: Floats, values: Floats) -> Floats:
        """Return the value (N, A, S) of an action at a node, if the controller then goes on."""
        arrived = np.einsum("ato,not->ant", self.sensors, edges @ values)
        return self.rewards + (arrived @ self.moves.swapaxes(1, 2)).swapaxes(0, 1)


class DenseInverse:
    """This `Evaluator` inverts the matrix of Wray and Czuprynski's (2021) equations 4 and 5."""

    def __init__(self, model: TabularModel, nodes: int) -> None:
        check_dense("a dense inverse", (nodes * model.states) ** 2)
        self._tables = DenseTables(model)
        self._inverted: tuple[Floats, Floats, Floats] | None = None

    def values(self, actions: Floats, edges: Floats, accuracy: float) -> Floats:
        """Return the exact values (N, S)."""
        rewards = actions @ self._tables.rewards
        return (self._inverse(actions, edges) @ rewards.ravel()).reshape(rewards.shape)

    def gradient(
        self, actions: Floats, edges: Floats, values: Floats, start: Floats, accuracy: float
    ) -> Gradient:
        """Return the exact gradient of `(start * values).sum()`, reusing the values' inverse."""
        tables = self._tables
        occupancy = (start.ravel() @ self._inverse(actions, edges)).reshape(start.shape)
        seen = np.einsum("na,ant,ato->not", actions, occupancy @ tables.moves, tables.sensors)
        by_action = np.einsum("nas,ns->na", tables.action_values(edges, values), occupancy)
        return Gradient(by_action, seen @ values.T, occupancy.sum(axis=1), seen.sum(axis=2))

    def _inverse(self, actions: Floats, edges: Floats) -> Floats:
        last = self._inverted
        if last is None or not (
            np.array_equal(last[0], actions) and np.array_equal(last[1], edges)
        ):
            chain = self._tables.chain(actions, edges)
            self._inverted = last = actions, edges, np.linalg.inv(np.eye(len(chain)) - chain)
        return last[2]


class BlockIteration:
    """This `Evaluator` of circulant controllers is Wray and Czuprynski's (2021) equation 9.

    Each distinct observation table has its own D and C. The paper gives no such iteration for the
    gradient, which comes from `CrossProduct`.
    """

    def __init__(self, model: TabularModel, nodes: int, stop: Cancel = never) -> None:
        self._tables, self._sensor = DenseTables(model), model.tables.sensor
        self._firsts = np.unique(self._sensor, return_index=True)[1]
        check_dense("the blocks", len(self._firsts) * nodes * model.states**2)
        self._values, self._model = np.zeros((nodes, model.states)), model
        self.gradient, self._stop = cross_product(model, nodes, stop).gradient, stop

    def values(self, actions: Floats, edges: Floats, accuracy: float) -> Floats:
        """Return the values (N, S), to within `accuracy` times the largest reward."""
        tables, model, nodes = self._tables, self._model, len(actions)
        weights = actions * (self._sensor == np.arange(len(self._firsts))[:, None, None])
        moves = np.tensordot(weights, tables.moves, 1)  # D: (sensors, N, S, S)
        turns = (tables.sensors[self._firsts] @ edges[0]).swapaxes(1, 2)  # C: (sensors, N, S)
        inverses = np.linalg.inv(np.eye(model.states) - (moves * turns[:, :1, None]).sum(axis=0))
        turns[:, 0] = 0
        spectrum, rewards = np.fft.rfft(turns, axis=1).conj(), actions @ tables.rewards
        small, change = accuracy * np.abs(tables.rewards).max() / model.steps, np.inf
        while change > max(small, 1e-14 * np.abs(self._values).max()):
            check(self._stop)
            ahead = np.fft.irfft(spectrum * np.fft.rfft(self._values, axis=0), nodes, axis=1)
            known = rewards[..., None] + (moves @ ahead[..., None]).sum(axis=0)
            values = (inverses @ known)[..., 0]
            change, self._values = np.abs(values - self._values).max(), values
        return self._values
