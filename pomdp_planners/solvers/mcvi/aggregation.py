"""This module estimates a simulator's tables on cells of its states.

As in POMCGS (You et al. 2025), a cell's steps are simulated once, and observations are clustered.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pomdp_planners.beliefs.mixture.clusters import k_means
from pomdp_planners.beliefs.particles import Particles, keys_of
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.stopping import check

MOST_OBSERVATIONS, CLUSTERS = 32, 16  # of one action: if it has more, they are clustered
CLUSTERED, ITERATIONS = 8000, 10  # the observations that k-means sees, and how often


class Cells:
    """`Cells` divide the states by the nearest of at most `count` centres, spread over `states`."""

    def __init__(self, states: Floats, count: int, stop: Cancel = never) -> None:
        self._scale = 1 / (states.std(axis=0) + 1e-9)
        columns, chosen = np.ascontiguousarray((states * self._scale).T), [0]
        gaps = np.full(len(states), np.inf)
        while len(chosen) < count:  # each centre is the farthest from those before
            check(stop)
            gaps = np.minimum(gaps, np.sum((columns - columns[:, chosen[-1], None]) ** 2, axis=0))
            if not gaps.any():
                break
            chosen.append(int(gaps.argmax()))
        self.centres, self._tree = states[chosen], KDTree(columns.T[chosen])

    def __len__(self) -> int:
        return len(self.centres)

    def of(self, states: Floats) -> Ints:
        """Return the cell (n,) of each state (n, D)."""
        return self._tree.query(states * self._scale)[1]


class Aggregate(NamedTuple):
    """An `Aggregate` is a tabular `model` with a state for each cell, and one for the end."""

    model: TabularModel
    centres: Floats  # (cells, D)
    observations: list[Floats]  # for each action (M, K): what the first M columns stand for


def aggregate(
    model: GenerativeModel,
    start: Particles,
    met: Floats,
    size: tuple[int, int],
    rng: np.random.Generator,
    stop: Cancel,
) -> Aggregate:
    """Return tables for the states `met`. `size` is the cells, and an action's samples in each."""
    cells, samples = Cells(met, size[0], stop), size[1]
    owners, end = cells.of(met), len(cells)
    members, counts = owners.argsort(kind="stable"), np.bincount(owners)
    places = (np.arange(samples) + rng.random((end, 1))) / samples * counts[:, None]
    states = met[members[((counts.cumsum() - counts)[:, None] + places.astype(int)).ravel()]]
    origins, rewards = np.arange(end).repeat(samples), np.zeros((end + 1, model.actions))
    moves, sensors, observations = [], [], []
    for action in range(model.actions):
        step = model.simulate(states, np.full(len(states), action), rng)
        rewards[:end, action] = step.rewards.reshape(end, samples).mean(axis=1)
        going = ~step.done
        ends = cells.of(step.states[going])
        # A table has one discount, so what a longer step loses beyond that is a chance of ending.
        chances = model.discount ** (step.durations[going] - 1).clip(0) / samples
        table = sparse.csr_array((chances, (origins[going], ends)), (end + 1, end))
        moves.append(sparse.hstack([table, (1 - table.sum(axis=1)).clip(0)[:, None]], "csr"))
        seen, columns = _distinct(step.observations[going])
        sensor = np.zeros((end + 1, MOST_OBSERVATIONS))
        np.add.at(sensor, (ends, columns), 1)
        sensor[~sensor.any(axis=1), 0] = 1
        sensors.append(sensor / sensor.sum(axis=1, keepdims=True))
        observations.append(seen)
    tables = TabularModel(
        transition=moves,
        observation=[sensor[:, : max(map(len, observations))] for sensor in sensors],
        reward=rewards,
        discount=min(model.discount, 1 - 1 / (model.horizon + 1)),
        start=np.bincount(cells.of(start.states), start.weights, end + 1),
    )
    return Aggregate(tables, cells.centres, observations)


def _distinct(seen: Floats) -> tuple[Floats, Ints]:
    """Return a few observations, and the nearest (n,) to each of `seen` (n, K)."""
    if not len(seen):
        return np.zeros((1, seen.shape[1])), np.zeros(0, int)
    _, firsts, columns = np.unique(keys_of(seen), return_index=True, return_inverse=True)
    if len(firsts) <= MOST_OBSERVATIONS:
        return seen[firsts], columns
    some = seen[:: len(seen) // CLUSTERED + 1]
    some = some[some[:, 0].argsort()]  # k-means then starts from the quantiles
    cluster = k_means(some, CLUSTERS, ITERATIONS)
    centres = np.array([some[cluster == each].mean(axis=0) for each in np.unique(cluster)])
    return centres, KDTree(centres).query(seen)[1]
