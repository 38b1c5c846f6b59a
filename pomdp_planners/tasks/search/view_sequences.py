"""This module values and improves a sequence of views, as a plan of a search.

A detection ends the plan, so the only branch of its policy tree is that of seeing nobody. Its cost
is the expected time to a detection: every move takes its seconds for the probability that is left,
and whatever the detector sweeps on the way counts.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import compiled, kernel
from pomdp_planners.tasks.search.view_graph import Sight

KEPT_BYTES = 2**26  # of the ways to views
MOST_VIEWS = 24  # in a sequence
HOT, COLD = 0.01, 0.0005  # the temperatures of the annealing, as shares of the cost


class Ways(NamedTuple):
    """`Ways` lead to K `views`: `choices` (K, N) has the move to take, among each node's own."""

    views: Ints
    choices: Ints
    starts: Ints  # the moves, as a CSR matrix of seconds
    ends: Ints
    seconds: Floats

    def nodes(self, start: int, view: int) -> list[int]:
        """Return the nodes of the quickest way to one of the K views, with both ends."""
        nodes, end = [start], self.views[view]
        while start != end:
            nodes.append(start := int(self.ends[self.starts[start] + self.choices[view, start]]))
        return nodes


class WayFinder:
    """A `WayFinder` finds the quickest ways by some `moves`, and keeps those lately used."""

    def __init__(self, moves: sparse.csr_array) -> None:
        self.moves, starts = moves, moves.indptr
        order = np.argsort(moves.indices, kind="stable")
        sources = np.arange(len(starts) - 1, dtype=np.uint32).repeat(np.diff(starts))[order]
        firsts = moves.indices[order].searchsorted(np.arange(len(starts))).astype(np.uint32)
        self._inwards = firsts, sources, moves.data[order], order - starts[sources]
        self._kept: dict[int, Ints] = {}

    def ways_to(self, views: Ints) -> Ways:
        """Return the ways from every node to these, which must differ."""
        moves, kept, wanted = self.moves, self._kept, views.tolist()
        for view in wanted:
            kept[view] = kept.pop(view) if view in kept else _choices(*self._inwards, view)
        choices = np.array([kept[view] for view in wanted])
        while len(kept) * moves.shape[0] > KEPT_BYTES:
            del kept[next(iter(kept))]
        return Ways(views, choices, moves.indptr, moves.indices, moves.data)


def improve(
    sequence: list[int],
    start: int,
    ways: Ways,
    sight: Sight,
    weights: Floats,
    afterwards: float,
    trials: int,
    rng: np.random.Generator,
) -> tuple[list[int], float]:
    """Return the best sequence that so many trials of simulated annealing find, and its cost.

    Sequences number the views as `ways` do. `weights` are the cells' probabilities, and a person
    who is missed throughout takes `afterwards` more seconds to find.
    """
    rows, left = np.zeros((3, MOST_VIEWS + 1), np.int64), np.empty_like(weights)
    rows[0, : len(sequence)] = sequence
    count, cost = _anneal(
        rows, len(sequence), start, ways, sight, weights, left, afterwards, trials, rng
    )
    return rows[2, :count].tolist(), cost


@kernel
def gains_at(views: Ints, sight: Sight, weights: Floats, gains: Floats) -> None:
    """Write the chance of a detection from each of some nodes."""
    for i in range(len(views)):
        gains[i] = 0.0
        for entry in range(sight.spans[views[i], 0], sight.spans[views[i], 1]):
            gains[i] += weights[sight.cells[entry]] * sight.chances[entry]


@kernel
def gains_along(
    views: Ints, before: Ints, sight: Sight, weights: Floats, left: Floats, gains: Floats
) -> None:
    """Write the chance of a detection on the way to each view, by each node's predecessor."""
    for cell in range(len(left)):
        left[cell] = weights[cell]
    for i in range(len(views)):
        node, gains[i] = views[i], 0.0
        while before[node] >= 0:
            gains[i] += _look(sight, node, left)
            node = before[node]
        node = views[i]
        while before[node] >= 0:
            for entry in range(sight.spans[node, 0], sight.spans[node, 1]):
                left[sight.cells[entry]] = weights[sight.cells[entry]]
            node = before[node]


@kernel
def _look(sight: Sight, node: int, left: Floats) -> float:
    found = 0.0
    for entry in range(sight.spans[node, 0], sight.spans[node, 1]):
        part = left[sight.cells[entry]] * sight.chances[entry]
        left[sight.cells[entry]] -= part
        found += part
    return found


@kernel
def _cost(
    sequence: Ints,
    count: int,
    node: int,
    ways: Ways,
    sight: Sight,
    weights: Floats,
    left: Floats,
    afterwards: float,
    limit: float,
) -> float:
    """Return the expected seconds, or any number beyond the limit once they have passed it."""
    for cell in range(len(left)):
        left[cell] = weights[cell]
    cost, missed = 0.0, 1.0
    for i in range(count):
        view = sequence[i]
        while node != ways.views[view]:
            move = ways.starts[node] + ways.choices[view, node]
            cost, node = cost + missed * ways.seconds[move], ways.ends[move]
            missed -= _look(sight, node, left)
        if cost > limit:
            break
    return cost + missed * afterwards


@kernel
def _anneal(
    rows: Ints,
    count: int,
    start: int,
    ways: Ways,
    sight: Sight,
    weights: Floats,
    left: Floats,
    afterwards: float,
    trials: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """The rows are the present sequence, the one that is tried, and the best."""
    cost = least = math.inf
    best = 0
    for trial in range(trials):
        size = _vary(rows[0], count, rows[1], len(ways.views), trial > 0, rng)
        heat = HOT * (COLD / HOT) ** (trial / trials)
        limit = cost * (1 - heat * math.log(1 - rng.random()))
        tried = _cost(rows[1], size, start, ways, sight, weights, left, afterwards, limit)
        if tried <= limit:
            cost, count = tried, size
            for i in range(size):
                rows[0, i] = rows[1, i]
        if tried < least:
            least, best = tried, size
            for i in range(size):
                rows[2, i] = rows[1, i]
    return best, least


@kernel
def _vary(
    old: Ints, count: int, new: Ints, views: int, change: bool, rng: np.random.Generator
) -> int:
    """Write a sequence with a view added, dropped or replaced, or with a part moved or reversed."""
    for i in range(count):
        new[i] = old[i]
    kind, first, last = rng.random(), int(rng.random() * count), int(rng.random() * (count + 1))
    if count and not change:
        return count
    if not count or (kind < 0.3 and count < len(new) - 1):
        for i in range(last, count):
            new[i + 1] = old[i]
        new[last] = int(rng.random() * views)
        return count + 1
    if kind < 0.45 and count > 1:
        for i in range(first + 1, count):
            new[i - 1] = old[i]
        return count - 1
    if kind < 0.75:
        new[first] = int(rng.random() * views)
        return count
    low, size = min(first, last), abs(last - first)
    shift = int(rng.random() * size)
    for i in range(size):
        new[low + i] = old[low + (size - 1 - i if kind < 0.85 else (i + shift) % size)]
    return count


@partial(compiled, nogil=True)
def _choices(firsts: Ints, sources: Ints, seconds: Floats, numbers: Ints, view: int) -> Ints:
    """Return each node's move towards a view, by the moves that lead into each node.

    Moves take about equally long, so Bellman and Ford's queue is far quicker than Dijkstra's heap.
    """
    count = len(firsts) - 1
    choices, least = np.zeros(count, np.uint8), np.full(count, np.inf)
    queue, queued = np.empty(count, np.uint32), np.zeros(count, np.bool_)
    head, tail, queue[0], least[view] = 0, 1, view, 0.0
    while head != tail:
        node, head = queue[head], head + 1 if head + 1 < count else 0
        queued[node] = False
        for move in range(firsts[node], firsts[node + 1]):
            source, total = sources[move], least[node] + seconds[move]
            if total < least[source] - 1e-9:
                least[source], choices[source] = total, numbers[move]
                if not queued[source]:
                    queued[source], queue[tail] = True, source
                    tail = tail + 1 if tail + 1 < count else 0
    return choices
