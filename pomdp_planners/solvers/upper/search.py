"""This module tightens the upper bound at the beliefs where the gap matters, in rounds.

A round runs trials, links anew the edges at which they end, makes nodes of those at which they go
on ending, and backs up. Threads share each of these steps but the last.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints, ranges
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.vector_table import VectorTable
from pomdp_planners.solvers.upper import expansion, interpolation
from pomdp_planners.solvers.upper.expansion import FirstBounds, Successors
from pomdp_planners.solvers.upper.graph import EDGE, Records, Store, back_up, mix_corners
from pomdp_planners.solvers.upper.interpolation import MOST_LINKS, SEARCH, Index, Programme
from pomdp_planners.solvers.upper.trials import own_gaps, run_trials

Result = TypeVar("Result")

DEEPEST = 3000  # steps of a trial, unless the horizon is longer
HITS = 2  # trials that must end at an edge, after it is linked anew, for it to become a node
ROUND_SHARE = 0.02  # of the work so far
ROUND_WORK = 1_000_000  # what the interpreter spends on a round; a unit is about a nanosecond
LONGEST_ROUND = 50_000_000
SHARED_WORK = 3_000_000  # a smaller share of a round is not worth a thread
BACKUP_SHARE = 0.05  # of the work for all nodes, and twice that for those that a round has met


def first_bytes(model: TabularModel, threads: int) -> int:
    """Return about the memory that a search takes before it has grown."""
    entries = max(table.nnz for table in model.observation)
    edges = 2 * EDGE.itemsize * model.actions * min(entries, model.observations)
    return 200 * model.states + threads * (70 * model.states + 12 * entries + edges)


class _Workspace(NamedTuple):
    successors: Successors
    programme: Programme
    edges: Records
    sums: Floats
    rng: np.random.Generator


class Search:
    """A `Search` holds a graph of beliefs, and lowers their upper bounds a round at a time."""

    def __init__(
        self,
        model: TabularModel,
        first: FirstBounds,
        table: VectorTable,
        threads: Threads,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._first, self._threads, self._rng = model, first, threads, rng
        self.store = Store(first.informed.max(axis=1), model.actions, model.discount)
        self._workspaces = [self._workspace(own) for own in rng.spawn(threads.count)]
        self._chances = model.openings.sum(axis=1)
        self._roots = self._add_roots(model.openings)
        self._depth = int(min(6 * model.steps + 50, max(DEEPEST, model.horizon or 0)))
        self._trials, self._shares, self._version = 2.0, 1, 0
        self._own_work = self._swept_at = 0
        self._table = table
        self._known: dict[int, int] = {}  # the nodes, by the hashes of their beliefs
        self._refresh(np.arange(len(self.store.nodes.items)))

    @property
    def work(self) -> int:
        """This measures the time spent, in a way that does not vary from run to run."""
        return self._own_work + sum(int(each.successors.work[0]) for each in self._workspaces)

    @property
    def start_value(self) -> float:
        """This is the upper bound at the start."""
        return float(self.store.nodes.items["upper"][self._roots] @ self._chances)

    def run_round(self, table: VectorTable, may_grow: bool) -> None:
        """Tighten the bound once, guided by the lower bound `table`."""
        began, store = self.work, self.store
        self._use(table)
        path, ends = self._run_trials(int(self._trials))
        met = path[::-1][np.sort(np.unique(path[::-1], return_index=True)[1])]
        self._refresh(met)
        edges, counts = np.unique(ends[ends >= 0], return_counts=True)
        index = interpolation.make_index(store.graph, store.corners)
        before = self._own_gaps(edges)
        self._link(edges, np.full(len(edges), SEARCH), index)
        left = (self._own_gaps(edges) / before.clip(1e-300)).clip(max=1)
        hits = store.edges.items["hits"]
        hits[edges] = (hits[edges] + counts) * left
        if may_grow:
            met = np.concatenate([self._promote(edges[hits[edges] >= HITS], index), met])
            self._expand(met[store.nodes.items["branch"][met] < 0])
        overhead = ROUND_WORK + 40 * len(index.nodes) + 3 * store.corners
        self._own_work += overhead + 20 * len(path)
        spent = self.work - began
        self._back_up(met, spent)
        wanted = max(min(ROUND_SHARE * self.work, LONGEST_ROUND), 2.5 * overhead)
        self._trials = max(self._trials * min(max(wanted / spent, 0.3), 1.5), 1)
        self._shares = min(max(spent // SHARED_WORK, 1), self._threads.count)

    def beliefs_met(self, table: VectorTable, count: int) -> sparse.csr_array:
        """Return up to about `count` beliefs, a row each, in the order that trials meet them."""
        self._use(table)
        path = self._run_trials(count, count + self._depth)[0]
        self._refresh(np.unique(path))
        graph, nodes = self.store.graph, self.store.nodes.items[path]
        entries = ranges(nodes["start"], nodes["size"])
        arrays = graph.weights[entries], graph.states[entries], np.append(0, nodes["size"].cumsum())
        return sparse.csr_array(arrays, (len(path), self.store.corners))

    def _use(self, table: VectorTable) -> None:
        if table is not self._table:
            self._table, self._version = table, self._version + 1
            self._refresh(self._roots)

    def _workspace(self, rng: np.random.Generator) -> _Workspace:
        tables, actions = self._model.tables, self._model.actions
        successors = expansion.make_successors(tables)
        return _Workspace(
            successors,
            interpolation.make_programme(tables.states),
            np.empty(2 * max(actions * len(successors.chances), 10_000), EDGE),
            np.empty(self._first.tighter.shape[1] or actions),
            rng,
        )

    def _add_roots(self, openings: sparse.csr_array) -> Ints:
        sizes = np.diff(openings.indptr)
        rows = np.arange(len(sizes)).repeat(sizes)
        order = np.lexsort((-openings.data, rows))
        weights = (openings.data / self._chances[rows])[order]
        bounds = (openings @ self._first.informed).max(axis=1)
        added = self.store.add_nodes(
            sizes, openings.indices[order], weights, bounds / self._chances
        )
        mix_corners(self.store.graph, added)
        return np.where(sizes == 1, openings.indices[openings.indptr[:-1]], added)

    def _shared(self, count: int, run: Callable[[slice, _Workspace], Result]) -> list[Result]:
        """Divide so many items among the threads."""
        shares = min(self._shares, count)
        parts = [slice(k * count // shares, (k + 1) * count // shares) for k in range(shares)]
        return self._threads.map(lambda k: run(parts[k], self._workspaces[k]), range(shares))

    def _run_trials(self, count: int, most_steps: int = 0) -> tuple[Ints, Ints]:
        graph, roots = self.store.graph, self.store.nodes.items[self._roots]
        passed = (self._chances * (roots["upper"] - roots["lower"]).clip(1e-300)).cumsum()
        starts = self._roots[passed.searchsorted(self._rng.random(count) * passed[-1])]
        ends, steps = np.empty(count, np.int64), most_steps or 50 * count + self._depth

        def run(part: slice, own: _Workspace) -> Ints:
            path = np.empty(steps // self._shares + 1, np.int64)
            length, work = run_trials(graph, starts[part], self._depth, own.rng, path, ends[part])
            own.successors.work[0] += work
            return path[:length]

        return np.concatenate(self._shared(count, run)), ends

    def _own_gaps(self, edges: Ints) -> Floats:
        own_gaps(self.store.graph, edges, gaps := np.empty(len(edges)))
        return gaps

    def _refresh(self, chosen: Ints) -> None:
        graph, table = self.store.graph, self._table
        stale = chosen[graph.nodes["version"][chosen] != self._version]
        graph.nodes["version"][stale] = self._version
        self._shared(
            len(stale),
            lambda part, own: expansion.refresh(graph, table, stale[part], own.successors),
        )

    def _link(self, chosen: Ints, targets: Ints, index: Index) -> None:
        edges, links = self.store.edges.items, self.store.links
        new = chosen[edges["link"][chosen] < 0]
        room = edges["size"][new].clip(max=MOST_LINKS)
        edges["link"][new] = len(links.items) + room.cumsum() - room
        links.extend(int(room.sum()))
        known = self._model.tables, self.store.graph, self._table, index
        order = self._rng.permutation(len(chosen))  # so that the threads' shares take as long
        chosen, targets = chosen[order], targets[order]
        self._shared(
            len(chosen),
            lambda part, own: interpolation.link(
                *known, chosen[part], targets[part], own.successors, own.programme
            ),
        )

    def _promote(self, chosen: Ints, index: Index) -> Ints:
        """Make nodes of these edges' beliefs, link the edges to them, and return the new nodes."""
        if not len(chosen):
            return chosen
        store, tables, graph = self.store, self._model.tables, self.store.graph
        edges, found = graph.edges[chosen], np.empty((len(chosen), 2), np.int64)
        starts, room = edges["size"].cumsum() - edges["size"], edges["size"].sum()
        states, weights = beliefs = np.empty(room, np.uint32), np.empty(room)
        self._shared(
            len(chosen),
            lambda part, own: expansion.write_beliefs(
                tables, graph, chosen[part], starts[part], beliefs, found[part], own.successors
            ),
        )
        sizes, keys = found.T
        targets, mixed = states[starts].astype(np.int64), np.flatnonzero(sizes > 1)
        new: list[int] = []
        for position, key in zip(mixed.tolist(), keys[mixed].tolist(), strict=True):
            if key not in self._known:
                self._known[key] = len(graph.nodes) + len(new)
                new.append(position)
            targets[position] = self._known[key]
        entries = ranges(starts[new], sizes[new])
        unknown = np.full(len(new), np.inf)
        added = store.add_nodes(sizes[new], states[entries], weights[entries], unknown)
        exact = sizes[new] == edges["size"][new]
        inherited = (edges["upper"] / edges["chance"])[new]
        store.nodes.items["upper"][added[exact]] = inherited[exact]
        mix_corners(store.graph, added)
        self._refresh(added)
        self._link(chosen, targets, index)
        store.edges.items["hits"][chosen] = 0
        return added

    def _expand(self, chosen: Ints) -> None:
        store, actions = self.store, self._model.actions
        firsts = len(store.branches.items) + actions * np.arange(len(chosen))
        store.nodes.items["branch"][chosen] = firsts
        branches = store.branches.extend(actions * len(chosen))
        known = self._model.tables, store.graph, self._table, self._first

        def run(part: slice, own: _Workspace) -> list[tuple[int, Records]]:
            left, batches = chosen[part], []
            while len(left):
                done, count = expansion.expand(*known, left, own.edges, own.sums, own.successors)
                batches.append((done, own.edges[:count].view(np.uint8).copy()))
                left = left[done:]
            return batches

        for batches in self._shared(len(chosen), run):
            for done, edges in batches:
                for end in ("first", "last"):
                    branches[end][: done * actions] += len(store.edges.items)
                store.edges.extend(len(edges) // EDGE.itemsize).view(np.uint8)[:] = edges
                branches = branches[done * actions :]

    def _back_up(self, met: Ints, spent: int) -> None:
        graph, roots = self.store.graph, self.store.nodes.items[self._roots]
        gap = float((roots["upper"] - roots["lower"]) @ self._chances)
        enough = 1e-3 * gap / self._model.steps
        self._own_work += back_up(graph, met, enough, int(2 * BACKUP_SHARE * spent))
        cost = 2 * len(graph.states) + 3 * len(graph.edges) + len(graph.links)
        if BACKUP_SHARE * (self.work - self._swept_at) > cost:
            everything = np.arange(len(graph.nodes))[::-1].copy()
            self._own_work += back_up(graph, everything, enough, 0) + 2 * len(graph.states)
            mix_corners(graph, everything[: -self.store.corners])
            self._swept_at = self.work
