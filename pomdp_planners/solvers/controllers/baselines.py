"""This module holds Wray and Czuprynski's (2021) two baselines: a fixed step, and an NLP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import option
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.controllers.ascent import Ascent, Iterate, Take
from pomdp_planners.solvers.controllers.evaluators import DenseInverse, check_dense, cross_product
from pomdp_planners.solvers.controllers.programmes import Programme, ReducedProgramme, row_sums
from pomdp_planners.solvers.controllers.solvers import Restarts

METHODS = ("l-bfgs-b", "slsqp")


@dataclass(frozen=True, kw_only=True)
class FixedStepAscent(Restarts):
    """This is gradient ascent (GA) on a controller with a fixed step (Meuleau et al. 1999).

    It is a baseline, whose `step` must suit the model. The `value` is that of the best controller
    met, and so a lower bound on the optimum.

    Example:
        >>> from pomdp_planners import FixedStepAscent, open_model
        >>> FixedStepAscent(nodes=2, restarts=2).solve(open_model("walking")).value > 5
        True
    """

    step: float = option(0.01, "The step along the gradient", 1e-12, 1e9)
    plain: bool = option(False, "A dense inverse at every step, as in Wray and Czuprynski")

    def _improve(self, model: TabularModel, first: Iterate, stop: Cancel, take: Take) -> None:
        nodes = len(first.actions)
        evaluator = DenseInverse(model, nodes) if self.plain else cross_product(model, nodes, stop)
        Ascent(model, evaluator, self.tolerance, self.step, False).run(first, stop, take)


@dataclass(frozen=True, kw_only=True)
class NonlinearProgramme(Restarts):
    """This finds a controller by the NLP of Amato, Bernstein and Zilberstein (2010).

    It is a baseline, which gives one of SciPy's optimisers the programme with its values
    eliminated. With `plain` they stay variables, under dense constraints, which suits only small
    models. The `value` is that of the best controller met, and so a lower bound on the optimum.

    Example:
        >>> from pomdp_planners import NonlinearProgramme, open_model
        >>> NonlinearProgramme(nodes=2, restarts=4).solve(open_model("walking")).value > 5
        True
    """

    threads: int = option(1, "SciPy's optimisers run in one thread only", 1, 1)
    method: str = option(METHODS[0], "The optimiser, l-bfgs-b or slsqp; plain always takes slsqp")
    plain: bool = option(False, "Keep the values as variables, as in Wray and Czuprynski")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method not in METHODS:
            raise InputError(f"method must be {' or '.join(METHODS)}, not {self.method!r}")

    def _improve(self, model: TabularModel, first: Iterate, stop: Cancel, take: Take) -> None:
        if self.plain:
            self._solve_whole(model, first, take)
        else:
            self._solve_reduced(model, first, stop, take)

    def _solve_reduced(self, model: TabularModel, first: Iterate, stop: Cancel, take: Take) -> None:
        """Each evaluation is of a controller, and counts as an iteration."""
        programme = ReducedProgramme(model, len(first.actions), self.tolerance, stop)
        begin = np.concatenate([first.actions, first.edges], axis=None)
        scale = 0.0

        def cost(variables: Floats) -> tuple[float, Floats]:
            nonlocal scale
            take(iterate := programme.iterate(variables))
            gradient = programme.gradient()
            scale = scale or np.abs(gradient).max() or 1.0  # so that the rewards' unit is no matter
            return -iterate.value / scale, -gradient / scale

        settings: dict[str, Any] = {"options": {"ftol": self.tolerance, "gtol": 0}}
        if self.method == "slsqp":
            check_dense("SLSQP's workspace", 8 * len(begin) ** 2)
            sums = row_sums(model, len(first.actions))
            settings = {
                "constraints": {"type": "eq", "fun": lambda x: sums @ x - 1, "jac": lambda _: sums},
                "options": {"ftol": self.tolerance, "maxiter": 1000},
            }
        bounds = [(0, None if self.method == "slsqp" else 1)] * len(begin)
        minimize(cost, begin, jac=True, method=self.method, bounds=bounds, **settings)

    def _solve_whole(self, model: TabularModel, first: Iterate, take: Take) -> None:
        """The iterates need not be feasible, so each is made a controller and evaluated."""
        programme = Programme(model, len(first.actions))
        begin = programme.variables(first)
        take(first := programme.iterate(begin))
        result = minimize(
            lambda variables: (programme.costs @ variables, programme.costs),
            begin,
            jac=True,
            method="SLSQP",
            bounds=programme.bounds,
            constraints={"type": "eq", "fun": programme.errors, "jac": programme.jacobian},
            callback=lambda variables: take(programme.iterate(variables)),
            options={"maxiter": 1000, "ftol": self.tolerance * max(abs(first.value), 1e-3) / 10},
        )
        take(programme.iterate(result.x))
