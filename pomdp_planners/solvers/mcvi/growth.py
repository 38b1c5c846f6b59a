"""The policy graph while it grows, and what is kept of it in the end."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints, ranges
from pomdp_planners.policies.particle.edges import Edges, nearest_moments, smoothing_variance
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.policies.particle.tables import ValueTable

FAR = 1e100  # the home of a node that is no longer offered


class _Column:
    """An array that is appended to."""

    def __init__(self, first: NDArray[Any]) -> None:
        self._room, self.array = first, first

    def extend(self, rows: ArrayLike) -> int:
        """Returns where they begin."""
        more, size = np.asarray(rows), len(self.array)
        if size + len(more) > len(self._room):
            self._room = np.empty((2 * (size + len(more)), *self._room.shape[1:]), self._room.dtype)
            self._room[:size] = self.array
        self._room[size : size + len(more)] = more
        self.array = self._room[: size + len(more)]
        return size


class Growth:
    """Its first nodes repeat one action each, so node a has action a."""

    def __init__(self, model: GenerativeModel) -> None:
        self.blind = np.arange(model.actions)
        self._actions, self._rows = _Column(self.blind.copy()), _Column(0 * self.blind)
        self._firsts = _Column(np.zeros(model.actions + 1, np.int64))
        self._observations = _Column(np.zeros((0, model.readings)))
        self._targets = _Column(np.zeros(0, np.int32))
        self._homes = _Column(np.full((model.actions, 2, model.dimensions), [[FAR], [0.0]]))
        self._heirs: dict[int, int] = {}
        self._placed: dict[bytes, int] = {}
        self._blur: Floats = np.ones(model.dimensions)
        self._blurred_at = 0

    def __len__(self) -> int:
        return len(self._actions.array)

    @property
    def wiring(self) -> Edges:
        columns = self._actions, self._firsts, self._rows, self._observations, self._targets
        return Edges(*(column.array for column in columns))

    def add(self, action: int, observations: Floats, targets: Ints, home: Floats) -> int:
        if (key := observations.tobytes()) not in self._placed:
            self._placed[key] = self._observations.extend(observations)
        self._rows.extend([self._placed[key]])
        self._firsts.extend([self._targets.extend(targets) + len(targets)])
        self._homes.extend(home[None])
        return self._actions.extend([action])

    def retire(self, node: int, heir: int | None = None) -> None:
        """It is offered no more. In the end, the edges into it will lead to any `heir`."""
        self._homes.array[node, 0] = FAR
        if heir is not None and node >= len(self.blind):
            self._heirs[node] = heir

    def made_for(self, beliefs: Floats, count: int) -> Ints:
        """Nodes (B, count) for means and deviations (B, 2, D); -1 where there are too few."""
        homes = self._homes.array
        if len(self) > 1.3 * self._blurred_at and (offered := homes[:, 0, 0] < FAR).any():
            self._blur, self._blurred_at = smoothing_variance(homes[offered]), len(self)
        nodes = nearest_moments(homes, self._blur, beliefs, count)
        return np.where(homes[nodes, 0, 0] < FAR, nodes, -1)

    def finished(
        self, root: int, tables: Iterable[ValueTable], particles: int, floor: float
    ) -> ParticleGraph:
        """Without the nodes that no run can reach."""
        (actions, firsts, rows, observations, targets), tables = self.wiring, list(tables)
        heirs, homes, edges = np.arange(len(self)), self._homes.array, np.diff(firsts)
        for node in reversed(self._heirs):  # an heir retires later, if at all
            heirs[node] = heirs[self._heirs[node]]
        entries, reached = np.flatnonzero(homes[:, 0, 0] < FAR), np.zeros(len(self), bool)
        frontier = np.concatenate([[root], entries, *(table.nodes for table in tables)])
        while len(frontier := np.unique(frontier[~reached[frontier]])):
            reached[frontier] = True
            frontier = heirs[targets[ranges(firsts[frontier], edges[frontier])]]
        kept, numbers = np.flatnonzero(reached), reached.cumsum() - 1
        used = np.zeros(len(observations) + 1, bool)
        used[ranges(rows[kept], edges[kept])] = True
        wiring = Edges(
            actions[kept],
            np.append(0, edges[kept].cumsum()),
            (used.cumsum() - used)[rows[kept]],
            observations[used[:-1]],
            numbers[heirs[targets[ranges(firsts[kept], edges[kept])]]].astype(np.int32),
        )
        tables = [table._replace(nodes=numbers[table.nodes]) for table in tables]
        return ParticleGraph(
            wiring, int(numbers[root]), numbers[entries], homes[entries], tables, particles, floor
        )
