"""The two fast solvers. Either finds a local optimum, and its value is exact."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.options import option
from pomdp_planners.policies.controller import Controller, circulant_projection, unrolled
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.controllers.ascent import Climb, Point
from pomdp_planners.solvers.controllers.evaluators import BlockIteration
from pomdp_planners.solvers.controllers.restarts import Restarts, first_point


@dataclass(frozen=True, kw_only=True)
class CirculantAscent(Restarts):
    """Circulant gradient ascent (CGA), with a line search unless `step` is set."""

    step: float = option(0.0, "A fixed step along the gradient; 0 is a line search", 0, 1e9)
    plain: bool = option(False, "The paper's version: its direction, and its block iteration")

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Point:
        return first_point(model, self.nodes, True, number, rng)

    def _adopt(self, initial: Controller) -> Point:
        return Point(initial.actions, circulant_projection(initial.all_edges))

    def _points(self, model: TabularModel, first: Point, stop: Cancel) -> Iterator[Point]:
        evaluator = (BlockIteration if self.plain else CrossProduct)(model, len(first.actions))
        scaled = not self.plain and not self.step
        return Climb(model, evaluator, self.tolerance, self.step, scaled).run(first, stop)


@dataclass(frozen=True, kw_only=True)
class ControllerAscent(Restarts):
    """The same method with no circulant constraint. Every other climb begins with it."""

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Point:
        return first_point(model, self.nodes, number % 2 == 0, number // 2, rng)

    def _points(self, model: TabularModel, first: Point, stop: Cancel) -> Iterator[Point]:
        point = first
        climb = Climb(model, CrossProduct(model, len(point.actions)), self.tolerance, 0, True)
        if point.edges.ndim == 2:
            for ring in climb.run(point, stop):
                yield (point := ring._replace(edges=unrolled(ring.edges)))
        yield from climb.run(point, stop)
