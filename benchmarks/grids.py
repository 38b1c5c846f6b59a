"""This module puts continuous models on fine grids, where Perseus and exact filters apply."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from pomdp_planners.domains import corridor
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.mixture import TrueStates, chunks

WITHIN = (np.arange(4) + 0.5) / 4 - 0.5  # where a cell is probed, along each axis


def gridded_corridor(cells: int = 400) -> TabularModel:
    """Return the corridor as tables on a grid, with one more state for having entered."""
    edges = np.linspace(-corridor.END, corridor.END, cells + 1)
    places, tables = (edges[1:] + edges[:-1]) / 2, np.zeros((3, cells + 1, cells + 1))
    edges[[0, -1]] = -np.inf, np.inf
    for table, way in zip(tables, (-1, 1), strict=False):
        offsets = edges - places[:, None] - way * corridor.STRIDE
        table[:-1, :-1] = np.diff(ndtr(offsets / corridor.NOISE)).round(9)
    tables[:, -1, -1] = tables[2, :, -1] = 1
    right, walking = corridor.RELIABILITY, np.full(cells, corridor.WALKING)
    sensor = np.where(np.eye(4)[np.append(corridor.sight(places), 0)], right, (1 - right) / 3)
    rewards = np.column_stack([walking, walking, corridor.entering_reward(places)])
    return TabularModel(
        transition=list(tables),
        observation=[sensor] * 3,
        reward=np.vstack([rewards, np.zeros(3)]),
        discount=corridor.DISCOUNT,
        start=np.append(np.full(cells, 1 / cells), 0),
        action_names=corridor.ACTIONS,
        observation_names=corridor.SIGHTS,
    )


class Grid:
    """A `Grid` discretises a walled mixture model of two dimensions that move independently."""

    def __init__(self, model: MixtureModel, cells: int) -> None:
        self._model, self._cells = model, cells
        self._edges = np.linspace(model.low, model.high, cells + 1).T
        self._moves = [[self._move(a, axis) for axis in (0, 1)] for a in range(model.actions)]
        centres = np.stack(np.meshgrid(*self._centres(), indexing="ij"), axis=-1).reshape(-1, 1, 2)
        # Sheared a little, so that no probe lies on a diagonal border.
        offsets = np.stack(np.meshgrid(WITHIN, WITHIN), axis=-1).reshape(-1, 2)
        offsets += offsets[:, ::-1] * (0.25, -0.25)
        probes = centres + offsets * (model.high - model.low) / cells
        flat = probes.reshape(-1, 2)
        rewards = [model.rewards(flat, np.full(len(flat), a)) for a in range(model.actions)]
        start = model.start.density(probes).sum(axis=1)
        self._sensor = model.sensor.probabilities(probes).mean(axis=1)
        self.tabular = TabularModel(
            transition=[sparse.kron(*map(sparse.csr_array, moves)) for moves in self._moves],
            observation=[self._sensor] * model.actions,
            reward=np.reshape(rewards, (model.actions, cells**2, -1)).mean(axis=2).T,
            discount=model.discount,
            start=start / start.sum(),
        )

    def totals(
        self, vectors: Floats, actions: Ints, episodes: int, horizon: int, seed: int
    ) -> Floats:
        """Each episode's sum of rewards in the real model, with the luck of `simulate_mixtures`."""
        table, totals = vectors.T.astype(np.float32), []
        moves, sensor = np.array(self._moves, np.float32), self._sensor.T.astype(np.float32)
        for size, rng in chunks(episodes, seed):
            world, total = TrueStates(self._model, size, rng), np.zeros(size)
            beliefs = np.tile(self.tabular.start.astype(np.float32), (size, 1))
            for _ in range(horizon):
                chosen = actions[(beliefs @ table).argmax(axis=1)]
                rewards, seen = world.step(chosen)
                total += rewards
                square = beliefs.reshape(size, self._cells, self._cells)
                square = moves[chosen, 0].swapaxes(1, 2) @ square @ moves[chosen, 1]
                beliefs = square.reshape(size, -1) * sensor[seen]
                beliefs /= beliefs.sum(axis=1, keepdims=True)
                beliefs[beliefs < 1e-12] = 0  # subnormal numbers are slow
            totals.append(total)
        return np.concatenate(totals)

    def _centres(self) -> Floats:
        return (self._edges[:, 1:] + self._edges[:, :-1]) / 2

    def _move(self, action: int, axis: int) -> Floats:
        model, edges = self._model, self._edges[axis]
        rounding = (edges[1] - edges[0]) ** 2 / 12  # the variance that the cells themselves add
        deviation = np.sqrt(max(model.noise[action, axis, axis] - rounding, 1e-12))
        aim = self._centres()[axis, :, None] + model.shifts[action, axis]
        images = (aim, 2 * edges[0] - aim, 2 * edges[-1] - aim)
        chances = np.sum([np.diff(ndtr((edges - image) / deviation)) for image in images], axis=0)
        chances[chances < 2e-4] = 0
        return chances / chances.sum(axis=1, keepdims=True)
