"""This module holds the two fast solvers of controllers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.options import option
from pomdp_planners.policies.controller import Controller, circulant_projection, unrolled
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.controllers.ascent import Ascent, Iterate
from pomdp_planners.solvers.controllers.evaluators import BlockIteration
from pomdp_planners.solvers.controllers.restarts import Restarts, random_controller


@dataclass(frozen=True, kw_only=True)
class CirculantAscent(Restarts):
    """This is circulant gradient ascent (CGA) on a controller (Wray and Czuprynski 2021).

    The nodes form a ring, which each observation turns by the same amount at every node, so there
    are few parameters. The result is the best local optimum of several random restarts. Its `value`
    is exact, and so a lower bound on the optimum. `solve` also takes `initial` and `executor`.

    Example:
        >>> from pomdp_planners import CirculantAscent, open_model
        >>> solution = CirculantAscent(nodes=2).solve(open_model("walking"))
        >>> solution.policy.parameters, solution.value > 5
        (5, True)
    """

    step: float = option(0.0, "A fixed step along the gradient; 0 is a line search", 0, 1e9)
    plain: bool = option(False, "Wray and Czuprynski's own direction and block iteration")

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Iterate:
        return random_controller(model, self.nodes, True, number, rng)

    def _adopt(self, initial: Controller) -> Iterate:
        return Iterate(initial.actions, circulant_projection(initial.all_edges))

    def _iterates(self, model: TabularModel, first: Iterate, stop: Cancel) -> Iterator[Iterate]:
        evaluator = (BlockIteration if self.plain else CrossProduct)(model, len(first.actions))
        scaled = not self.plain and not self.step
        return Ascent(model, evaluator, self.tolerance, self.step, scaled).run(first, stop)


@dataclass(frozen=True, kw_only=True)
class ControllerAscent(Restarts):
    """This is gradient ascent with a line search on a general finite-state controller.

    It is `CirculantAscent` without the circulant constraint, though every other restart begins with
    it. The result is the best local optimum found. Its `value` is exact, and so a lower bound on
    the optimum. `solve` also takes `initial` and `executor`.

    Example:
        >>> from pomdp_planners import ControllerAscent, open_model
        >>> round(ControllerAscent(nodes=5).solve(open_model("tiger")).value, 2)
        19.37
    """

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Iterate:
        return random_controller(model, self.nodes, number % 2 == 0, number // 2, rng)

    def _iterates(self, model: TabularModel, first: Iterate, stop: Cancel) -> Iterator[Iterate]:
        current = first
        ascent = Ascent(model, CrossProduct(model, len(current.actions)), self.tolerance, 0, True)
        if current.edges.ndim == 2:
            for ring in ascent.run(current, stop):
                yield (current := ring._replace(edges=unrolled(ring.edges)))
        yield from ascent.run(current, stop)
