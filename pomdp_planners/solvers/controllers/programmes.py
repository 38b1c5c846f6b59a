"""This module states the search for a controller as a nonlinear programme (NLP), in two ways."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.controllers.ascent import Iterate, project
from pomdp_planners.solvers.controllers.evaluators import DenseTables, check_dense, cross_product


def row_sums(model: TabularModel, nodes: int) -> Floats:
    """Return the matrix that sums each row of a controller's flattened actions and edges."""
    rows = [np.ones(model.actions)] * nodes + [np.ones(nodes)] * nodes * model.observations
    return block_diag(*rows)


class ReducedProgramme:
    """This is the NLP over actions and edges alone: Bellman's equation is solved for the values.

    Each row of the variables is divided by its sum, and a row of zeros is uniform, so all
    variables that are not negative are feasible.
    """

    def __init__(
        self, model: TabularModel, nodes: int, tolerance: float, stop: Cancel = never
    ) -> None:
        self._model, self._evaluator = model, cross_product(model, nodes, stop)
        self._tolerance = self._accuracy = tolerance
        self._largest = float(np.abs(model.reward).max()) or 1.0
        self._start = np.zeros((nodes, model.states))
        self._start[0] = model.start

    def iterate(self, variables: Floats) -> Iterate:
        """Return the controller of these variables, with its value."""
        model, nodes = self._model, len(self._start)
        actions, edges = np.split(variables.clip(0), [nodes * model.actions])
        weights = actions.reshape(nodes, -1), edges.reshape(nodes, -1, nodes)
        for rows in weights:
            rows[~rows.any(axis=-1)] = 1
        self._sums = [rows.sum(axis=-1, keepdims=True) for rows in weights]
        self._rows = actions, edges = weights[0] / self._sums[0], weights[1] / self._sums[1]
        self._values = self._evaluator.values(actions, edges, self._accuracy)
        value = float(self._values[0] @ model.start)
        self._accuracy = self._tolerance / 10 * max(abs(value) / self._largest, 1e-8)
        return Iterate(actions, edges, value)

    def gradient(self) -> Floats:
        """Return the gradient of the last iterate's value by its variables."""
        accuracy = 10 * self._tolerance
        found = self._evaluator.gradient(*self._rows, self._values, self._start, accuracy)
        parts = [
            (by_row - (rows * by_row).sum(axis=-1, keepdims=True)) / sums
            for rows, by_row, sums in zip(self._rows, found[:2], self._sums, strict=True)
        ]
        return np.concatenate(parts, axis=None)


class Programme:
    """This is the NLP over values, actions and edges (Wray and Czuprynski 2021, equation 1)."""

    def __init__(self, model: TabularModel, nodes: int) -> None:
        self._shapes = [
            (nodes, model.states),
            (nodes, model.actions),
            (nodes, model.observations, nodes),
        ]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        check_dense("SLSQP's workspace", 8 * int(self._ends[-1]) ** 2)
        self._model, self._tables = model, DenseTables(model)
        self._exact = CrossProduct(model, nodes)
        self.costs = np.append(-model.start, np.zeros(self._ends[-1] - model.states))
        free = [(None, None)] * self._ends[0]
        self.bounds = free + [(0.0, None)] * (self._ends[-1] - self._ends[0])
        self._sums = np.pad(row_sums(model, nodes), ((0, 0), (self._ends[0], 0)))

    def variables(self, iterate: Iterate) -> Floats:
        """Return a controller's exact values, actions and edges as one vector."""
        values = self._exact.values(iterate.actions, iterate.edges, 1e-10)
        return np.concatenate([values, iterate.actions, iterate.edges], axis=None)

    def iterate(self, variables: Floats) -> Iterate:
        """Return the controller nearest to these variables, with its value."""
        actions, edges = map(project, self._parts(np.nan_to_num(variables).clip(0, 1))[1:])
        values = self._exact.values(actions, edges, 1e-6)
        return Iterate(actions, edges, values[0] @ self._model.start)

    def errors(self, variables: Floats) -> Floats:
        """Return the constraints' residuals: of Bellman's equation, then of the rows' sums."""
        values, actions, edges = self._parts(variables)
        backed_up = np.einsum("na,nas->ns", actions, self._tables.action_values(edges, values))
        return np.append(backed_up - values, self._sums @ variables - 1)

    def jacobian(self, variables: Floats) -> Floats:
        """Return the derivatives of `errors` by the variables."""
        (values, actions, edges), tables = self._parts(variables), self._tables
        by_action = tables.action_values(edges, values).swapaxes(1, 2)
        onwards = np.einsum("ast,ato,mt->asom", tables.moves, tables.sensors, values, optimize=True)
        by_edge = np.tensordot(actions, onwards, 1).reshape(*values.shape, -1)
        by_value = tables.chain(actions, edges) - np.eye(values.size)
        bellman = np.hstack([by_value, block_diag(*by_action), block_diag(*by_edge)])
        return np.vstack([bellman, self._sums])

    def _parts(self, variables: Floats) -> list[Floats]:
        parts = np.split(variables, self._ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]
