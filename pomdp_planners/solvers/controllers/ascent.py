"""One climb from one first controller: Algorithms 1 and 2, with each trial projected first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.controller import circulant_projection, unrolled
from pomdp_planners.policies.cross_product import Gradient
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.controllers.simplex import project

GOLDEN = (math.sqrt(5) - 1) / 2
SPAN, SECTIONS = 2.0, 2  # a search covers e^SPAN to each side of the last step, in so many cuts
PLAIN_SECTIONS = 10
SHORTEST, LONGEST, FIRST_STEP = 1e-4, 1e3, 0.3
STRAY = 1e-3  # the share of runs that the direction imagines starting at other nodes
PATIENCE = 2  # quiet iterations in a row that end a climb


class Evaluator(Protocol):
    def values(self, actions: Floats, edges: Floats, accuracy: float) -> Floats: ...

    def gradient(
        self, actions: Floats, edges: Floats, values: Floats, start: Floats, accuracy: float
    ) -> Gradient: ...


class Point(NamedTuple):
    """A controller's arrays, with circulant edges as their first rows, and its value."""

    actions: Floats
    edges: Floats
    value: float = -math.inf


class Climb:
    """`step` is fixed, or 0 for a line search. `scaled` departs from the paper's direction."""

    def __init__(
        self, model: TabularModel, evaluator: Evaluator, tolerance: float, step: float, scaled: bool
    ) -> None:
        self._model, self._evaluator = model, evaluator
        self._tolerance, self._step, self._scaled = tolerance, step, scaled
        self._largest = float(np.abs(model.reward).max()) or 1.0
        self._accuracy = tolerance

    def run(self, first: Point, stop: Cancel) -> Iterator[Point]:
        """Yields the first point with its value, and then each one on the way up."""
        point, step, quiet = self._evaluated(*first[:2]), FIRST_STEP, 0
        start = np.zeros((len(first.actions), self._model.states))
        start[0] = self._model.start
        start += self._scaled * STRAY * self._model.start / len(start)
        yield point
        while quiet < PATIENCE:
            along = self._line(point, start, stop)
            if self._step:
                found = along(self._step)
            elif self._scaled:
                step, found = self._search_near(along, step, point.value)
            else:
                found = _golden_section(along, 0, 1, PLAIN_SECTIONS)[1]
            gain = (found.value - point.value) / (self._step or 1)
            quiet = 0 if gain > self._tolerance * abs(found.value) else quiet + 1
            if self._step or gain > 0:
                point = found
            yield point

    def _search_near(
        self, along: Callable[[float], Point], step: float, value: float
    ) -> tuple[float, Point]:
        """Over the step's logarithm, and again further down as long as nothing gains."""
        centre = math.log(step)
        while True:
            best, found = _golden_section(
                lambda x: along(math.exp(x)), centre - SPAN, centre + SPAN, SECTIONS
            )
            if found.value > value or centre < math.log(SHORTEST):
                return (min(math.exp(best), LONGEST) if found.value > value else FIRST_STEP), found
            centre -= 1.5 * SPAN

    def _line(self, point: Point, start: Floats, stop: Cancel) -> Callable[[float], Point]:
        edges, evaluator = unrolled(point.edges), self._evaluator
        values = evaluator.values(point.actions, edges, self._accuracy)
        gradient = evaluator.gradient(point.actions, edges, values, start, 10 * self._tolerance)
        ways, visits = (
            [gradient.actions, gradient.edges],
            [gradient.node_visits, gradient.edge_visits],
        )
        if point.edges.ndim == 2:
            ways[1], visits[1] = circulant_projection(ways[1]), visits[1].mean(axis=0)
        if self._scaled:
            ways = _per_visit(point, ways, visits)

        def along(step: float) -> Point:
            if stop():
                return point
            moved = (rows + step * way for rows, way in zip(point[:2], ways, strict=True))
            return self._evaluated(*map(project, moved))

        return along

    def _evaluated(self, actions: Floats, edges: Floats) -> Point:
        values = self._evaluator.values(actions, unrolled(edges), self._accuracy)
        value = float(values[0] @ self._model.start)
        self._accuracy = self._tolerance * max(abs(value) / self._largest, 1e-8)
        return Point(actions, edges, value)


def _per_visit(point: Point, ways: list[Floats], visits: list[Floats]) -> list[Floats]:
    """Each choice's advantage for one use of its row, so that rare nodes learn as fast as others.

    The largest is scaled to 1, which makes steps independent of the rewards' unit.
    """
    advantages = []
    for rows, way, used in zip(point[:2], ways, visits, strict=True):
        worth = way / (np.maximum(used, 0) + 1e-6 * used.max() + 1e-300)[..., None]
        advantages.append(worth - (rows * worth).sum(axis=-1, keepdims=True))
    largest = max(advantage.max() for advantage in advantages)
    least = 1e-9 * max(np.abs(advantage).max() for advantage in advantages) + 1e-300
    return [advantage / max(largest, least) for advantage in advantages]


def _golden_section(
    trial: Callable[[float], Point], low: float, high: float, cuts: int
) -> tuple[float, Point]:
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = trial(left), trial(right)
    for _ in range(cuts):
        if at_right.value > at_left.value:
            low, left, at_left = left, right, at_right
            at_right = trial(right := low + GOLDEN * (high - low))
        else:
            high, right, at_right = right, left, at_left
            at_left = trial(left := high - GOLDEN * (high - low))
    return (right, at_right) if at_right.value > at_left.value else (left, at_left)
