"""This module makes whole policy graphs at once, from tables on cells of the states.

A Monte Carlo backup chooses each edge from a few hundred noisy runs, and those errors add up along
a path. Where few cells describe the states, their tables give the same choices with no such noise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import Particles
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.solvers.base import Stopwatch
from pomdp_planners.solvers.mcvi.aggregation import aggregate
from pomdp_planners.solvers.mcvi.folding import fold
from pomdp_planners.solvers.mcvi.graph_builder import GraphBuilder
from pomdp_planners.solvers.mcvi.paced_model import PacedModel
from pomdp_planners.solvers.perseus.solver import Perseus


class Effort(NamedTuple):
    """An `Effort` is the size of one attempt."""

    cells: int
    samples: int  # of each action in each cell
    stages: int  # of Perseus
    nodes: int


EFFORTS = (Effort(200, 128, 70, 500), Effort(400, 256, 100, 1000), Effort(800, 512, 130, 2000))
FIRST_DESCENTS, WAIT = 48, 4  # before the first attempt; times as many after one that lost
FIRST_SHARE = 0.15  # of a time limit, after which the first attempt is made in any case
SAMPLING_SHARE, SOLVING_SHARE = 0.25, 0.4  # of the time that is left
FEWEST_SAMPLES, MOST_STEPS = 16, 4_000_000
MOST_STATES = 40_000  # that the cells are made from


class CellPlanner:
    """A `CellPlanner` makes ever finer attempts: at once after one that won, else much later."""

    def __init__(
        self, model: PacedModel, start: Particles, watch: Stopwatch, rng: np.random.Generator
    ) -> None:
        self._model, self._start, self._watch, self._rng = model, start, watch, rng
        self._efforts, self._due_at = list(EFFORTS), FIRST_DESCENTS

    def is_due(self, descents: int) -> bool:
        """Say whether it is time for an attempt."""
        late = self._watch.seconds >= FIRST_SHARE * self._watch.limit
        due = descents >= self._due_at or (late and len(self._efforts) == len(EFFORTS))
        return due and bool(self._efforts) and self._samples(self._efforts[0]) >= FEWEST_SAMPLES

    def attempt(self, met: Floats, graph: GraphBuilder) -> range:
        """Add a graph for the states `met` (n, D), and return its nodes, root first."""
        model, rng, effort = self._model, self._rng, self._efforts.pop(0)
        states = np.vstack([self._start.states, rng.permutation(met)[:MOST_STATES]])
        size = effort.cells, self._samples(effort)
        tables = aggregate(model, self._start, states, size, rng, model.stop)
        solver = Perseus(max_stages=effort.stages, threads=1, tighten=False)
        seconds = SOLVING_SHARE * max(self._watch.limit - self._watch.seconds, 0)
        policy = solver.solve(tables.model, seed=rng, time_limit=seconds, cancel=model.stop).policy
        first = len(graph)
        for action, targets, moments in zip(
            *fold(tables, policy, effort.nodes, model.stop), strict=True
        ):
            graph.add(action, tables.observations[action], first + targets, moments)
        return range(first, len(graph))

    def note(self, won: bool, descents: int) -> None:
        """Take in whether the last attempt beat the best root."""
        self._due_at = descents if won else WAIT * max(descents, FIRST_DESCENTS)

    def _samples(self, effort: Effort) -> int:
        steps, watch = float(MOST_STEPS), self._watch
        if 0 < watch.limit < math.inf:
            left = 1 - watch.seconds / watch.limit
            steps = min(steps, self._model.affordable(SAMPLING_SHARE * left))
        return min(effort.samples, int(steps / (effort.cells * self._model.actions)))
