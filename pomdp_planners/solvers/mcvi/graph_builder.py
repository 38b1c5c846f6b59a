"""This module holds the policy graph while it grows, and decides what is kept of it in the end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints, ranges
from pomdp_planners.policies.particle.edges import Edges, nearest_moments, smoothing_variance
from pomdp_planners.policies.particle.graph import ParticleGraph, ValueTable

FAR = 1e100  # stands for the belief's mean of a node that is not a candidate


class _Column:
    """A `_Column` is an array that can be appended to in amortised constant time."""

    def __init__(self, first: NDArray[Any]) -> None:
        self._room, self.array = first, first

    def extend(self, rows: ArrayLike) -> int:
        """Append rows, and return the position of the first."""
        more, size = np.asarray(rows), len(self.array)
        if size + len(more) > len(self._room):
            self._room = np.empty((2 * (size + len(more)), *self._room.shape[1:]), self._room.dtype)
            self._room[:size] = self.array
        self._room[size : size + len(more)] = more
        self.array = self._room[: size + len(more)]
        return size


class GraphBuilder:
    """A `GraphBuilder` grows a graph from the `blind` nodes, of which node a repeats action a."""

    def __init__(self, model: GenerativeModel) -> None:
        self.blind = np.arange(model.actions)
        self._actions, self._rows = _Column(self.blind.copy()), _Column(0 * self.blind)
        self._firsts = _Column(np.zeros(model.actions + 1, np.int64))
        self._observations = _Column(np.zeros((0, model.readings)))
        self._targets = _Column(np.zeros(0, np.int32))
        self._moments = _Column(np.full((model.actions, 2, model.dimensions), [[FAR], [0.0]]))
        self._replacements: dict[int, int] = {}
        self._row_of: dict[bytes, int] = {}
        self._smoothing: Floats = np.ones(model.dimensions)
        self._smoothed_at = 0

    def __len__(self) -> int:
        return len(self._actions.array)

    @property
    def edges(self) -> Edges:
        """These are the graph's arrays so far, as views."""
        columns = self._actions, self._firsts, self._rows, self._observations, self._targets
        return Edges(*(column.array for column in columns))

    def add(self, action: int, observations: Floats, targets: Ints, moments: Floats) -> int:
        """Add a node made for a belief of these `moments` (2, D), and return its number."""
        if (key := observations.tobytes()) not in self._row_of:
            self._row_of[key] = self._observations.extend(observations)
        self._rows.extend([self._row_of[key]])
        self._firsts.extend([self._targets.extend(targets) + len(targets)])
        self._moments.extend(moments[None])
        return self._actions.extend([action])

    def retire(self, node: int, replacement: int | None = None) -> None:
        """Stop offering a node. In the end, the edges into it will lead to any `replacement`."""
        self._moments.array[node, 0] = FAR
        if replacement is not None and node >= len(self.blind):
            self._replacements[node] = replacement

    def nodes_near(self, beliefs: Floats, count: int) -> Ints:
        """Return nodes (B, count) made for moments like these (B, 2, D), padded with -1."""
        moments = self._moments.array
        if len(self) > 1.3 * self._smoothed_at and (offered := moments[:, 0, 0] < FAR).any():
            self._smoothing, self._smoothed_at = smoothing_variance(moments[offered]), len(self)
        nodes = nearest_moments(moments, self._smoothing, beliefs, count)
        return np.where(moments[nodes, 0, 0] < FAR, nodes, -1)

    def build(
        self, root: int, tables: Sequence[ValueTable], particles: int, lower_bound: float
    ) -> ParticleGraph:
        """Return the finished policy, without the nodes that no run can reach."""
        actions, firsts, rows, observations, targets = self.edges
        final, moments, degrees = np.arange(len(self)), self._moments.array, np.diff(firsts)
        for node in reversed(self._replacements):  # a replacement retires later, if at all
            final[node] = final[self._replacements[node]]
        entries, reached = np.flatnonzero(moments[:, 0, 0] < FAR), np.zeros(len(self), bool)
        frontier = np.concatenate([[root], entries, *(table.nodes for table in tables)])
        while len(frontier := np.unique(frontier[~reached[frontier]])):
            reached[frontier] = True
            frontier = final[targets[ranges(firsts[frontier], degrees[frontier])]]
        kept, numbers = np.flatnonzero(reached), reached.cumsum() - 1
        used = np.zeros(len(observations) + 1, bool)
        used[ranges(rows[kept], degrees[kept])] = True
        edges = Edges(
            actions[kept],
            np.append(0, degrees[kept].cumsum()),
            (used.cumsum() - used)[rows[kept]],
            observations[used[:-1]],
            numbers[final[targets[ranges(firsts[kept], degrees[kept])]]].astype(np.int32),
        )
        tables = [table._replace(nodes=numbers[table.nodes]) for table in tables]
        root, offered = int(numbers[root]), numbers[entries]
        return ParticleGraph(edges, root, offered, moments[entries], tables, particles, lower_bound)
