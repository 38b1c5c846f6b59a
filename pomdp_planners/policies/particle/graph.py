"""This module holds MCVI's policy graph, which a run enters again wherever it has no edge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import Particles, first_particles, keys_of
from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats, Ints, positions_in
from pomdp_planners.policies.base import Description
from pomdp_planners.policies.particle.edges import (
    Edges,
    follow,
    nearest_moments,
    node_values,
    roll_out,
    smoothing_variance,
)
from pomdp_planners.policies.particle.runs import ParticlePolicy, ParticleRun

CANDIDATES = 12  # nodes that are simulated for a belief that no table covers
RUNS = 4000  # for the value at the start


class ValueTable(NamedTuple):
    """A `ValueTable` holds the value of each of k nodes at each of n states."""

    states: Floats  # (n, D), in the order of their keys
    nodes: Ints  # (k,)
    values: Floats  # (n, k)


class TableIndex:
    """A `TableIndex` finds the table that holds a belief's states, by their hashes."""

    def __init__(self, tables: Sequence[ValueTable]) -> None:
        self._tables, self._keys = tables, [keys_of(table.states) for table in tables]
        every = np.concatenate([np.zeros(0, np.int64), *self._keys])
        order, owners = every.argsort(), np.arange(len(tables)).repeat(list(map(len, self._keys)))
        self._every, self._owners = every[order], owners[order]

    def covering(self, states: Floats) -> tuple[ValueTable, Ints] | None:
        """Return a table that holds all these states, with their rows in it, if there is one."""
        if not self._tables:
            return None
        wanted = keys_of(states)
        first, last = (self._every.searchsorted(wanted[0], side) for side in ("left", "right"))
        for number in self._owners[first:last]:
            if (rows := positions_in(self._keys[number], wanted)) is not None:
                return self._tables[number], rows
        return None


class ParticleGraph(ParticlePolicy):
    """A `ParticleGraph` is a policy graph whose runs choose a node by their particles if need be.

    A run begins at `root`. The nodes `entries` (H,) were made for beliefs with the means and
    deviations `homes` (H, 2, D). An `eager` run chooses at every step: its tables are worth more
    than its edges, which were chosen for their nodes' beliefs and not for the present one. `floor`
    is a lower bound on the value of a node without edges. `MCVI` makes one, or a file holds it.
    """

    def __init__(
        self,
        wiring: Edges,
        root: int,
        entries: Ints,
        homes: Floats,
        tables: Sequence[ValueTable],
        particles: int,
        floor: float,
        eager: bool = False,
    ) -> None:
        self.floor = floor
        self.wiring, self.root, self.particles, self.eager = wiring, root, particles, eager
        self.entries, self.homes, self.tables = entries, homes, tuple(tables)
        self.dimensions = homes.shape[2]
        self._check()

    def __len__(self) -> int:
        return len(self.wiring.actions)

    def check_fits(self, model: object) -> GenerativeModel:
        fitting = super().check_fits(model)
        ours = self.dimensions, self.wiring.observations.shape[1]
        actions = self.wiring.actions.max() + 1
        if ours != (fitting.dimensions, fitting.readings) or actions > fitting.actions:
            raise InputError(
                f"the graph, for states of {ours[0]} numbers, observations of {ours[1]} and "
                f"{actions} actions, does not fit the model"
            )
        return fitting

    def start_value(self, model: object) -> float:
        """Estimate the value at the start: by the tables if `eager`, and else by `runs_alone`."""
        fitting = self.check_fits(model)
        first = first_particles(fitting, self.particles, np.random.default_rng(0))
        if self.eager and (found := self._index.covering(first.states)):
            return float((first.weights @ found[0].values[found[1]]).max())
        return float(self.runs_alone(fitting).mean())

    def runs_alone(self, model: GenerativeModel) -> Floats:
        """Return the rewards of runs with no particles, which follow the nearest edge."""
        rng = np.random.default_rng(0)
        starts = model.first_states(RUNS, rng)
        return roll_out(model, self.wiring, starts, np.full(RUNS, self.root), rng)

    def run_from(
        self, model: GenerativeModel, first: Particles, rng: np.random.Generator, usual: bool = True
    ) -> GraphRun:
        return GraphRun(self, model, first, rng, usual)

    def best_node(
        self, model: GenerativeModel, belief: Particles, rival: int, rng: np.random.Generator
    ) -> int:
        """Return the best node for a belief, by a table of values if one covers it.

        Otherwise simulate `rival` and the nodes that were made for similar beliefs.
        """
        if found := self._index.covering(belief.states):
            table, rows = found
            return int(table.nodes[(belief.weights @ table.values[rows]).argmax()])
        like = nearest_moments(self.homes, self._smoothing, belief.moments()[None], CANDIDATES)[0]
        nodes = np.append(self.entries[like], rival)
        states, weights = belief.drawn(self.particles // 2, rng)
        values = node_values(model, self.wiring, [(states, nodes, 1)], rng, self.floor)[0]
        return int(nodes[(weights @ values).argmax()])

    def arrays(self) -> dict[str, Any]:
        """Return the arrays that a policy file holds of it, by name."""
        tables, no_states = self.tables, np.zeros((0, self.dimensions))
        return {
            **self.wiring._asdict(),
            "root": np.array(self.root),
            "particles": np.array(self.particles),
            "floor": np.array(self.floor),
            "eager": np.array(self.eager),
            "entries": self.entries,
            "homes": self.homes,
            "shapes": np.array([table.values.shape for table in tables], int).reshape(-1, 2),
            "states": np.concatenate([no_states, *(table.states for table in tables)]),
            "nodes": np.concatenate([np.zeros(0, int), *(table.nodes for table in tables)]),
            "values": np.concatenate([np.zeros(0, "f"), *(t.values.ravel() for t in tables)]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> ParticleGraph:
        """Rebuild a graph from what `arrays` returned."""
        kinds = np.int64, np.int64, np.int64, float, np.int32
        parts = zip(Edges._fields, kinds, strict=True)
        wiring = Edges(*(np.ascontiguousarray(arrays[name], kind) for name, kind in parts))
        shapes = arrays["shapes"]
        sizes = {"states": shapes[:, 0], "nodes": shapes[:, 1], "values": shapes.prod(axis=1)}
        states, nodes, values = (np.split(arrays[name], sizes[name].cumsum()) for name in sizes)
        tables = [
            ValueTable(states[i].astype(float), nodes[i], values[i].reshape(shape))
            for i, shape in enumerate(shapes)
        ]
        return cls(
            wiring,
            int(arrays["root"]),
            arrays["entries"].astype(np.int64),
            np.ascontiguousarray(arrays["homes"], float),
            tables,
            int(arrays["particles"]),
            float(arrays["floor"]),
            bool(arrays["eager"]),
        )

    @cached_property
    def _smoothing(self) -> Floats:
        return smoothing_variance(self.homes) if len(self.homes) else np.ones(self.dimensions)

    @cached_property
    def _index(self) -> TableIndex:
        return TableIndex(self.tables)

    def _check(self) -> None:
        """Check every index, because the kernels trust them."""
        (actions, firsts, rows, observations, targets), count = self.wiring, len(self)
        tables, edges = self.tables, np.diff(firsts)
        nodes = np.concatenate([[self.root], targets, self.entries, *(t.nodes for t in tables)])
        if not (
            actions.shape == rows.shape == edges.shape == (count,)
            and observations.ndim == 2
            and self.homes.shape[:2] == (len(self.entries), 2)
            and min(nodes.min(), actions.min(), rows.min(), edges.min(), firsts[0]) >= 0
            and nodes.max() < count
            and firsts[-1] <= len(targets)
            and (rows + edges).max() <= len(observations)
            and 2 <= self.particles <= 1e6
            and all(t.states.shape == (len(t.values), self.dimensions) for t in tables)
            and all(t.values.size and len(t.nodes) == t.values.shape[1] for t in tables)
        ):
            raise InputError("the graph's nodes, edges and tables do not fit together")

    def _describe(self) -> Description:
        return f"A policy graph of {len(self)} nodes, for {self.dimensions} real dimensions.", {}


class GraphRun(ParticleRun):
    """A `GraphRun` counts in `reentries` the observations and unplanned actions with no edge."""

    def __init__(
        self,
        graph: ParticleGraph,
        model: GenerativeModel,
        first: Particles,
        rng: np.random.Generator,
        usual: bool,
    ) -> None:
        super().__init__(model, first, graph.particles, rng)
        self._graph, self.node, self.reentries = graph, graph.root, 0
        self._off_graph = not usual

    def choice(self) -> int:
        if self._off_graph:
            self.node = self._graph.best_node(self.model, self.belief, self.node, self._rng)
            self._off_graph = False
        return int(self._graph.wiring.actions[self.node])

    def take(self, action: int, observation: Floats) -> None:
        super().take(action, observation)
        planned = not self._off_graph and action == self._graph.wiring.actions[self.node]
        self.node, seen = follow(self._graph.wiring, self.node, observation)
        self.reentries += not (seen and planned)
        self._off_graph = self._graph.eager or not (seen and planned)
