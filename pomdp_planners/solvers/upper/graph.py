"""This module stores a graph of beliefs with upper bounds on their values, and backs them up.

A node is a belief, and the first S are the corners, which are sure of one state. An expanded node
has a branch for each action, and a branch has an edge for each observation. An edge's belief need
not be a node: its links write it as a mixture of nodes. The optimal value is convex, so the same
mixture of their bounds is a bound (Poupart, Kim and Kim 2011).
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel

Records: TypeAlias = NDArray[Any]

NEAR = 0.1  # an action is nearly the best if it falls short by less than this part of the gap


def _record(**fields: DTypeLike) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


NODE = _record(
    upper=float,
    lower=float,  # guides the search, and may be out of date
    corners=float,  # the mixture of the corners' bounds; likewise
    start=np.int64,  # of its `states` and `weights`
    size=np.int32,
    branch=np.int32,  # its first, or -1 until it is expanded
    version=np.int32,  # of the lower bound that `lower` came from
)
BRANCH = _record(reward=float, upper=float, first=np.int32, last=np.int32)
EDGE = _record(  # its values are multiplied by its chance
    upper=float,
    lower=float,
    base=float,  # the bound on the part of the belief that has no link; infinite at first
    chance=float,
    hits=np.float32,  # of the trials that ended here
    node=np.int32,
    action=np.int32,
    observation=np.int32,
    size=np.int32,  # of its belief
    link=np.int32,  # its first, or -1 until it has room for some
    links=np.int32,
)
LINK = _record(weight=float, node=np.int64)


class Graph(NamedTuple):
    """A `Graph` is the arrays as the kernels take them. A node's likeliest states come first."""

    nodes: Records
    states: Ints
    weights: Floats
    branches: Records
    edges: Records
    links: Records
    actions: int
    discount: float


class Growing:
    """This is an array that can be added to. `items` is the part in use."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._room = self.items = np.empty(0, dtype)

    def extend(self, count: int) -> Records:
        """Add so many items, and return them to be filled in."""
        used = len(self.items)
        if used + count > len(self._room):
            self._room = np.empty(int(1.5 * (used + count)), self._room.dtype)
            self._room[:used].view(np.uint8)[:] = self.items.view(np.uint8)
        self.items = self._room[: used + count]
        return self.items[used:]


class Store:
    """A `Store` owns a graph's arrays as they grow."""

    def __init__(self, upper: Floats, actions: int, discount: float) -> None:
        """Start with the corners, whose bounds are `upper` (S,)."""
        self._parts = [Growing(kind) for kind in (NODE, np.uint32, float, BRANCH, EDGE, LINK)]
        self.nodes, self._states, self._weights, self.branches, self.edges, self.links = self._parts
        self._constants, self.corners = (actions, discount), len(upper)
        ones = np.ones(self.corners)
        self.add_nodes(ones.astype(int), np.arange(self.corners), ones, upper)

    @property
    def graph(self) -> Graph:
        """This is the graph as it is now. It is out of date once anything has been added."""
        return Graph._make([*(part.items for part in self._parts), *self._constants])

    @property
    def bytes(self) -> int:
        """This is about the most memory that it takes, with the copy made when an array grows."""
        return 2 * sum(part.items.nbytes for part in self._parts)

    def add_nodes(self, sizes: Ints, states: Ints, weights: Floats, upper: Floats) -> Ints:
        """Add beliefs, which are given one after another, and return their numbers."""
        first, nodes = len(self.nodes.items), self.nodes.extend(len(sizes))
        nodes["start"] = len(self._states.items) + sizes.cumsum() - sizes
        nodes["size"], nodes["branch"], nodes["version"] = sizes, -1, -1
        nodes["upper"] = nodes["lower"] = nodes["corners"] = upper
        self._states.extend(len(states))[:] = states
        self._weights.extend(len(weights))[:] = weights
        return np.arange(first, first + len(sizes))


@kernel
def linked_value(graph: Graph, number: int) -> float:
    """Return the bound that an edge's links give now, or infinity if it has never had any."""
    edge = graph.edges[number]
    value = edge["base"]
    for i in range(edge["link"], edge["link"] + edge["links"]):
        value += graph.links[i]["weight"] * graph.nodes[graph.links[i]["node"]]["upper"]
    return value


@kernel
def back_up(graph: Graph, order: Ints, enough: float, most_work: int) -> int:
    """Back up these nodes again and again, until none falls by `enough`. Return the work done.

    A branch that is far from the best is left as it is, since a bound only falls.
    """
    work = 0
    while True:
        largest = 0.0
        for number in order:
            node = graph.nodes[number]
            if node["branch"] < 0:
                continue
            branches = graph.branches[node["branch"] : node["branch"] + graph.actions]
            top, best = 0, -np.inf
            for action in range(graph.actions):
                if branches[action]["upper"] > branches[top]["upper"]:
                    top = action
            margin = NEAR * max(node["upper"] - node["lower"], 0.0)
            for turn in range(graph.actions):
                branch = branches[top if turn == 0 else turn - (turn <= top)]
                if branch["upper"] > best - margin and branch["last"] > branch["first"]:
                    future = 0.0
                    for i in range(branch["first"], branch["last"]):
                        edge = graph.edges[i]
                        edge["upper"] = min(edge["upper"], linked_value(graph, i))
                        future += edge["upper"]
                        work += 5 + 2 * edge["links"]
                    branch["upper"] = branch["reward"] + graph.discount * future
                best = max(best, branch["upper"])
            largest, work = max(largest, node["upper"] - best), work + 20 + 4 * graph.actions
            node["upper"] = min(node["upper"], best)
        if largest <= enough or work >= most_work:
            return work


@kernel
def mix_corners(graph: Graph, order: Ints) -> None:
    """Bring these nodes' `corners` up to date. That is a bound too."""
    for number in order:
        node, value = graph.nodes[number], 0.0
        for i in range(node["start"], node["start"] + node["size"]):
            value += graph.weights[i] * graph.nodes[graph.states[i]]["upper"]
        node["corners"], node["upper"] = value, min(node["upper"], value)
