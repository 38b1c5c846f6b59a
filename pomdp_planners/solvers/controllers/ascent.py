"""This module runs one gradient ascent (Wray and Czuprynski 2021, Algorithms 1 and 2).

Unlike the paper's, each trial step is projected onto the controllers before it is evaluated.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.policies.controller import circulant_projection, unrolled
from pomdp_planners.policies.cross_product import Gradient
from pomdp_planners.solvers.base import Cancel

GOLDEN = (math.sqrt(5) - 1) / 2
SPAN, SECTIONS = 2.0, 2  # a search covers e^SPAN to each side of the last step, in so many cuts
PLAIN_SECTIONS = 10
SHORTEST, LONGEST, FIRST_STEP = 1e-4, 1e3, 0.3
OTHER_STARTS = 1e-3  # the share of runs that the direction imagines starting at other nodes
PATIENCE = 2  # iterations in a row without a gain that end an ascent


class Evaluator(Protocol):
    """An `Evaluator` values controllers of `actions` (N, A) and `edges` (N, O, N) on one model."""

    def values(self, actions: Floats, edges: Floats, accuracy: float) -> Floats:
        """Return the value (N, S) of each node in each state."""

    def gradient(
        self, actions: Floats, edges: Floats, values: Floats, start: Floats, accuracy: float
    ) -> Gradient:
        """Return the gradient of `(start * values).sum()`, for weights `start` (N, S)."""


class Iterate(NamedTuple):
    """An `Iterate` is a controller and its value. Circulant edges are kept as their first rows."""

    actions: Floats
    edges: Floats
    value: float = -math.inf
    converged: bool = False  # whether the ascent that found it has ended by itself


Take: TypeAlias = Callable[[Iterate], None]  # is given each iterate, and may raise to end an ascent


class Ascent:
    """An `Ascent` takes a fixed `step`, or for 0 a line search. `scaled` divides by visits."""

    def __init__(
        self, model: TabularModel, evaluator: Evaluator, tolerance: float, step: float, scaled: bool
    ) -> None:
        self._model, self._evaluator = model, evaluator
        self._tolerance, self._step, self._scaled = tolerance, step, scaled
        self._largest = float(np.abs(model.reward).max()) or 1.0
        self._accuracy = tolerance

    def run(self, first: Iterate, stop: Cancel, take: Take) -> Iterate:
        """Give `take` the first controller and the one after each iteration. Return the last."""
        current, step, stalled = self._evaluated(first.actions, first.edges), FIRST_STEP, 0
        start = np.zeros((len(first.actions), self._model.states))
        start[0] = self._model.start
        if self._scaled:
            start += OTHER_STARTS * self._model.start / len(start)
        best = current.value
        take(current)
        while stalled < PATIENCE:
            along = self._line(current, start, stop)
            if self._step:
                found = along(self._step)
            elif self._scaled:
                step, found = self._search_near(along, step, current.value)
            else:
                found = _golden_section(along, 0, 1, PLAIN_SECTIONS)[1]
            # Over the best, since too long a fixed step can go up and down for ever.
            gain, best = (found.value - best) / min(self._step or 1, 1), max(found.value, best)
            stalled = 0 if gain > self._tolerance * abs(found.value) else stalled + 1
            if self._step or gain > 0:
                current = found
            take(current)
        return current

    def _search_near(
        self, along: Callable[[float], Iterate], step: float, value: float
    ) -> tuple[float, Iterate]:
        """Search the step's logarithm near the last one, and lower while nothing gains."""
        centre = math.log(step)
        while True:
            best, found = _golden_section(
                lambda x: along(math.exp(x)), centre - SPAN, centre + SPAN, SECTIONS
            )
            if found.value > value or centre < math.log(SHORTEST):
                return (min(math.exp(best), LONGEST) if found.value > value else FIRST_STEP), found
            centre -= 1.5 * SPAN

    def _line(self, current: Iterate, start: Floats, stop: Cancel) -> Callable[[float], Iterate]:
        edges, evaluator = unrolled(current.edges), self._evaluator
        values = evaluator.values(current.actions, edges, self._accuracy)
        gradient = evaluator.gradient(current.actions, edges, values, start, 10 * self._tolerance)
        directions = [gradient.actions, gradient.edges]
        visits = [gradient.node_visits, gradient.edge_visits]
        if current.edges.ndim == 2:
            directions[1], visits[1] = circulant_projection(directions[1]), visits[1].mean(axis=0)
        if self._scaled:
            directions = _per_visit(current, directions, visits)

        def along(step: float) -> Iterate:
            if stop():
                return current
            actions = project(current.actions + step * directions[0])
            return self._evaluated(actions, project(current.edges + step * directions[1]))

        return along

    def _evaluated(self, actions: Floats, edges: Floats) -> Iterate:
        values = self._evaluator.values(actions, unrolled(edges), self._accuracy)
        value = float(values[0] @ self._model.start)
        self._accuracy = self._tolerance * max(abs(value) / self._largest, 1e-8)
        return Iterate(actions, edges, value)


def _per_visit(current: Iterate, directions: list[Floats], visits: list[Floats]) -> list[Floats]:
    """Return each choice's advantage for one use of its row, so that rare nodes learn as fast.

    The largest is scaled to 1, which makes steps independent of the rewards' unit.
    """
    advantages = []
    for rows, direction, used in zip(current[:2], directions, visits, strict=True):
        per_use = direction / (np.maximum(used, 0) + 1e-6 * used.max() + 1e-300)[..., None]
        advantages.append(per_use - (rows * per_use).sum(axis=-1, keepdims=True))
    largest = max(advantage.max() for advantage in advantages)
    least = 1e-9 * max(np.abs(advantage).max() for advantage in advantages) + 1e-300
    return [advantage / max(largest, least) for advantage in advantages]


def _golden_section(
    trial: Callable[[float], Iterate], low: float, high: float, cuts: int
) -> tuple[float, Iterate]:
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


def project(rows: Floats) -> Floats:
    """Return the nearest probability distribution to each row, along the last axis."""
    flat = np.array(rows, float, order="C").reshape(-1, rows.shape[-1])
    _project(flat)
    return flat.reshape(rows.shape)


@kernel
def _project(rows: Floats) -> None:
    """Raise a level until what is above it sums to 1, which is Michelot's (1986) method."""
    for number in range(len(rows)):
        row, level, count = rows[number], -np.inf, 0
        while True:
            total, above = 0.0, 0
            for value in row:
                if value > level:
                    total, above = total + value, above + 1
            if above == count:
                break
            level, count = max(level, (total - 1) / above), above
        for i in range(len(row)):
            row[i] = max(row[i] - level, 0.0)
