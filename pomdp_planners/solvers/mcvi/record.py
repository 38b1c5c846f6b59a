"""How each node has fared so far, from where. It only says which nodes to simulate next."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints

CELLS = 192
WALKS, WALK_STEPS = 64, 30
DOUBT = 0.25  # runs' worth of the floor in every cell, so that one lucky run counts for less


class Record:
    """Mean values by node and by cell. The cells lie around states that random walks have met."""

    def __init__(self, model: GenerativeModel, floor: float, rng: np.random.Generator) -> None:
        met = _walked(model, rng)
        self._scale, self._floor = 1 / (met.std(axis=0) + 1e-9), floor
        self._cells = KDTree(_spread_out(met * self._scale))
        self._gains, self._counts = np.zeros((2, 64, self._cells.n), np.float32)
        self._size = 1

    def cells_of(self, states: Floats) -> Ints:
        return self._cells.query(states * self._scale)[1]

    def add(self, nodes: Ints, cells: Ints, values: Floats) -> None:
        """`values` (n, k) of k nodes, from states in n cells; NaN where one was not run."""
        self._size = max(self._size, int(nodes.max()) + 1)
        if self._size > len(self._gains):
            more = ((0, 2 * self._size - len(self._gains)), (0, 0))
            self._gains, self._counts = np.pad(self._gains, more), np.pad(self._counts, more)
        width = self._cells.n
        places = (cells[:, None] + width * np.arange(len(nodes))).ravel()
        run = ~np.isnan(flat := values.ravel())
        sums = np.bincount(places[run], flat[run] - self._floor, size := width * len(nodes))
        before = self._counts[nodes]
        self._counts[nodes] = after = before + np.bincount(places[run], None, size).reshape(
            -1, width
        )
        totals = self._gains[nodes] * (before + DOUBT) + sums.reshape(-1, width)
        self._gains[nodes] = totals / (after + DOUBT)

    def scores(self, cells: Ints, beliefs: Floats) -> Floats:
        """(B, nodes): by how much each beats the floor, for each row of weights (B, n)."""
        shares = np.array([np.bincount(cells, row, self._cells.n) for row in beliefs], np.float32)
        used = np.flatnonzero(shares.any(axis=0))
        return shares[:, used] @ self._gains[: self._size, used].T


def _walked(model: GenerativeModel, rng: np.random.Generator) -> Floats:
    met = [model.first_states(WALKS, rng)]
    for _ in range(WALK_STEPS):
        step = model.simulate(met[-1], rng.integers(model.actions, size=WALKS), rng)
        met.append(np.where(step.done[:, None], met[-1], step.states))
    return np.concatenate(met)


def _spread_out(points: Floats) -> Floats:
    """Each next point is the farthest from those before."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < CELLS:
        gaps = np.minimum(gaps, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        if not gaps.any():
            break
        chosen.append(int(gaps.argmax()))
    return points[chosen]
