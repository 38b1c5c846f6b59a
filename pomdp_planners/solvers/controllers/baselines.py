"""The paper's two baselines, for general controllers. They need dense matrices."""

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
from pomdp_planners.solvers.controllers.ascent import Climb, Point
from pomdp_planners.solvers.controllers.evaluators import DenseInverse, DenseTables, check_dense
from pomdp_planners.solvers.controllers.restarts import Restarts
from pomdp_planners.solvers.controllers.simplex import project


@dataclass(frozen=True, kw_only=True)
class FixedStepAscent(Restarts):
    """Gradient ascent (GA) with a dense inverse at every step (Meuleau et al. 1999)."""

    step: float = option(0.01, "The step along the gradient", 1e-12, 1e9)

    def _points(self, model: TabularModel, first: Point, stop: Cancel) -> Iterator[Point]:
        evaluator = DenseInverse(model, len(first.actions))
        return Climb(model, evaluator, self.tolerance, self.step, False).run(first, stop)


@dataclass(frozen=True, kw_only=True)
class NonlinearProgramme(Restarts):
    """The NLP of Amato, Bernstein and Zilberstein (2010), by SLSQP with exact derivatives.

    Its iterates need not be feasible, so each is made a controller and evaluated. The best counts.
    """

    threads: int = option(1, "SciPy's SLSQP runs in one thread only", 1, 1)

    def _points(self, model: TabularModel, first: Point, stop: Cancel) -> Iterator[Point]:
        programme, points = Programme(model, len(first.actions)), []

        def note(variables: Floats) -> None:
            points.append(programme.point(variables))
            if stop():
                raise _StoppedError

        begin = programme.variables(first)
        yield (first := programme.point(begin))
        with suppress(_StoppedError):
            result = minimize(
                lambda variables: (programme.costs @ variables, programme.costs),
                begin,
                jac=True,
                method="SLSQP",
                bounds=programme.bounds,
                constraints={"type": "eq", "fun": programme.errors, "jac": programme.jacobian},
                callback=note,
                options={
                    "maxiter": min(self.max_iterations, 1000),
                    "ftol": self.tolerance * max(abs(first.value), 1e-3) / 10,
                },
            )
            note(result.x)
        yield max([first, *points], key=lambda point: point.value)


class _StoppedError(Exception):
    pass


class Programme:
    """Its variables are the values, the actions and the edges. Equation 1 constrains them."""

    def __init__(self, model: TabularModel, nodes: int) -> None:
        self._shapes = [
            (nodes, model.states),
            (nodes, model.actions),
            (nodes, model.observations, nodes),
        ]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        check_dense("SLSQP's workspace", 8 * int(self._ends[-1]) ** 2)
        self._model, self._tables, self._exact = (
            model,
            DenseTables(model),
            CrossProduct(model, nodes),
        )
        self.costs = np.append(-model.start, np.zeros(self._ends[-1] - model.states))
        free = [(None, None)] * self._ends[0]
        self.bounds = free + [(0.0, None)] * (self._ends[-1] - self._ends[0])
        rows = [np.ones(model.actions)] * nodes + [np.ones(nodes)] * nodes * model.observations
        self._sums = np.pad(block_diag(*rows), ((0, 0), (self._ends[0], 0)))

    def variables(self, point: Point) -> Floats:
        values = self._exact.values(point.actions, point.edges, 1e-10)
        return np.concatenate([values, point.actions, point.edges], axis=None)

    def point(self, variables: Floats) -> Point:
        actions, edges = (
            project(np.nan_to_num(rows).clip(0, 1)) for rows in self._parts(variables)[1:]
        )
        return Point(
            actions, edges, self._exact.values(actions, edges, 1e-6)[0] @ self._model.start
        )

    def errors(self, variables: Floats) -> Floats:
        values, actions, edges = self._parts(variables)
        backed_up = np.einsum("na,nas->ns", actions, self._tables.action_values(edges, values))
        return np.append(backed_up - values, self._sums @ variables - 1)

    def jacobian(self, variables: Floats) -> Floats:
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
