"""This module holds Wray and Czuprynski's (2021) two baselines, which need dense matrices."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import option
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.controllers.ascent import Ascent, Iterate, project
from pomdp_planners.solvers.controllers.evaluators import DenseInverse, DenseTables, check_dense
from pomdp_planners.solvers.controllers.solvers import Restarts


@dataclass(frozen=True, kw_only=True)
class FixedStepAscent(Restarts):
    """This is gradient ascent (GA) on a controller with a fixed step (Meuleau et al. 1999).

    It inverts a dense matrix at every step, so it is a baseline for small models. The `value` is
    that of the best controller met, and so a lower bound on the optimum.

    Example:
        >>> from pomdp_planners import FixedStepAscent, open_model
        >>> FixedStepAscent(nodes=2, restarts=2).solve(open_model("walking")).value > 5
        True
    """

    step: float = option(0.01, "The step along the gradient", 1e-12, 1e9)

    def _iterates(self, model: TabularModel, first: Iterate, stop: Cancel) -> Iterator[Iterate]:
        evaluator = DenseInverse(model, len(first.actions))
        return Ascent(model, evaluator, self.tolerance, self.step, False).run(first, stop)


@dataclass(frozen=True, kw_only=True)
class NonlinearProgramme(Restarts):
    """This finds a controller by the NLP of Amato, Bernstein and Zilberstein (2010).

    It runs SLSQP with exact, dense derivatives, so it is a baseline for small models. The iterates
    need not be feasible, so each is made a controller and evaluated. The `value` is that of the
    best, and so a lower bound on the optimum.

    Example:
        >>> from pomdp_planners import NonlinearProgramme, open_model
        >>> NonlinearProgramme(nodes=2, restarts=4).solve(open_model("walking")).value > 5
        True
    """

    threads: int = option(1, "SciPy's SLSQP runs in one thread only", 1, 1)

    def _iterates(self, model: TabularModel, first: Iterate, stop: Cancel) -> Iterator[Iterate]:
        programme, iterates = Programme(model, len(first.actions)), []

        def record(variables: Floats) -> None:
            iterates.append(programme.iterate(variables))
            if stop():
                raise _StoppedError

        begin = programme.variables(first)
        yield (first := programme.iterate(begin))
        with suppress(_StoppedError):
            result = minimize(
                lambda variables: (programme.costs @ variables, programme.costs),
                begin,
                jac=True,
                method="SLSQP",
                bounds=programme.bounds,
                constraints={"type": "eq", "fun": programme.errors, "jac": programme.jacobian},
                callback=record,
                options={
                    "maxiter": min(self.max_iterations, 1000),
                    "ftol": self.tolerance * max(abs(first.value), 1e-3) / 10,
                },
            )
            record(result.x)
        yield max([first, *iterates], key=lambda iterate: iterate.value)


class _StoppedError(Exception):
    pass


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
        rows = [np.ones(model.actions)] * nodes + [np.ones(nodes)] * nodes * model.observations
        self._sums = np.pad(block_diag(*rows), ((0, 0), (self._ends[0], 0)))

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
