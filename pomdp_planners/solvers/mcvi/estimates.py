"""This module remembers how each node has fared, and where. It only guides what is simulated."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints

CELLS = 192
WALKS, WALK_STEPS = 64, 30
PRIOR_RUNS = 0.25  # of the lower bound in every cell, so that one lucky run counts for less


class ValueEstimates:
    """These are mean values by node and by cell. Cells lie around the states of random walks."""

    def __init__(self, model: GenerativeModel, lower: float, rng: np.random.Generator) -> None:
        met = _random_walks(model, rng)
        self._scale, self._lower = 1 / (met.std(axis=0) + 1e-9), lower
        self._cells = KDTree(_farthest_points(met * self._scale))
        self._gains, self._counts = np.zeros((2, 64, self._cells.n), np.float32)
        self._size = 1

    def cells_of(self, states: Floats) -> Ints:
        """Return the cell (n,) whose centre is nearest to each state (n, D)."""
        return self._cells.query(states * self._scale)[1]

    def add(self, nodes: Ints, cells: Ints, values: Floats) -> None:
        """Take in `values` (n, k) of k nodes from states in n cells, NaN where one was not run."""
        self._size = max(self._size, int(nodes.max()) + 1)
        if self._size > len(self._gains):
            more = ((0, 2 * self._size - len(self._gains)), (0, 0))
            self._gains, self._counts = np.pad(self._gains, more), np.pad(self._counts, more)
        width, before, run = self._cells.n, self._counts[nodes], ~np.isnan(values)
        places = (cells[:, None] + width * np.arange(len(nodes)))[run]
        sums = np.bincount(places, values[run] - self._lower, before.size).reshape(-1, width)
        after = before + np.bincount(places, minlength=before.size).reshape(-1, width)
        totals = self._gains[nodes] * (before + PRIOR_RUNS) + sums
        self._gains[nodes], self._counts[nodes] = totals / (after + PRIOR_RUNS), after

    def advantages(self, cells: Ints, beliefs: Floats) -> Floats:
        """Return (B, nodes) by how much each beats the lower bound, for rows of weights (B, n)."""
        shares = np.array([np.bincount(cells, row, self._cells.n) for row in beliefs], np.float32)
        used = np.flatnonzero(shares.any(axis=0))
        return shares[:, used] @ self._gains[: self._size, used].T


def _random_walks(model: GenerativeModel, rng: np.random.Generator) -> Floats:
    met = [model.first_states(WALKS, rng)]
    for _ in range(WALK_STEPS):
        step = model.simulate(met[-1], rng.integers(model.actions, size=WALKS), rng)
        met.append(np.where(step.done[:, None], met[-1], step.states))
    return np.concatenate(met)


def _farthest_points(points: Floats) -> Floats:
    """Choose the cells' centres one by one, each the farthest from those before."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < CELLS:
        gaps = np.minimum(gaps, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        if not gaps.any():
            break
        chosen.append(int(gaps.argmax()))
    return points[chosen]
