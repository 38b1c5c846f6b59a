"""This module finds where the gap between the bounds comes from, by random walks in the graph.

As in HSVI (Smith and Simmons 2005), a trial follows the upper bound's best actions, and the
observations with the most gap. It ends at an edge as often as the gap at the start is due to
that edge's links: to the information that a mixture gives away.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import int64, kernel
from pomdp_planners.solvers.upper.graph import NEAR, Graph, linked_value


@kernel
def _inherited_gap(graph: Graph, number: int) -> float:
    edge, gap = graph.edges[number], 0.0
    for i in range(edge["link"], edge["link"] + edge["links"]):
        node = graph.nodes[graph.links[i]["node"]]
        gap += graph.links[i]["weight"] * max(node["upper"] - node["lower"], 0.0)
    return gap


@kernel
def own_gap(graph: Graph, number: int) -> float:
    """Return the part of an edge's gap that is not that of the nodes that it is linked to."""
    edge = graph.edges[number]
    value = linked_value(graph, number)
    gap = max(min(edge["upper"], value) - edge["lower"], 0.0)
    if value == np.inf:
        return gap
    is_a_node = graph.links[edge["link"]]["weight"] > 0.9999 * edge["chance"]
    if value > edge["upper"] + 0.05 * gap and not is_a_node:  # its links are of no use
        return gap
    return max(gap - _inherited_gap(graph, number), 0.0)


@kernel
def own_gaps(graph: Graph, chosen: Ints, gaps: Floats) -> None:
    """Fill in the `own_gap` of these edges."""
    for k in range(len(chosen)):
        gaps[k] = own_gap(graph, chosen[k])


@kernel
def _choose_branch(graph: Graph, number: int, uniform: float) -> int:
    """Draw one of the actions that are nearly the best: the better, the likelier."""
    node, best, total = graph.nodes[number], -np.inf, 0.0
    first, last = int64(node["branch"]), int64(node["branch"]) + graph.actions
    chosen = first
    for i in range(first, last):
        if graph.branches[i]["upper"] > best:
            chosen, best = i, graph.branches[i]["upper"]
    level = best - NEAR * (node["upper"] - node["lower"])
    for i in range(first, last):
        total += max(graph.branches[i]["upper"] - level, 0.0)
    left = uniform * total
    for i in range(first, last):
        left -= max(graph.branches[i]["upper"] - level, 0.0)
        if left < 0:
            return i
    return chosen


@kernel
def _choose_edge(graph: Graph, number: int, gap: float, uniform: float) -> int:
    """Draw a branch's edge by its gap, or -1 for the part of the node's `gap` that none has."""
    branch, total = graph.branches[number], 0.0
    for i in range(branch["first"], branch["last"]):
        total += max(graph.edges[i]["upper"] - graph.edges[i]["lower"], 0.0)
    left = uniform * max(total, 0.9 * gap)
    for i in range(branch["first"], branch["last"]):
        left -= max(graph.edges[i]["upper"] - graph.edges[i]["lower"], 0.0)
        if left < 0:
            return i
    return -1


@kernel
def _choose_link(graph: Graph, number: int, uniform: float) -> int:
    """Draw a node that an edge is linked to by its gap, or -1 for the edge's own gap."""
    edge = graph.edges[number]
    own = own_gap(graph, number)
    gap = min(edge["upper"], linked_value(graph, number)) - edge["lower"]
    left = uniform * gap - own
    if left < 0 or gap <= 0:
        return -1
    left *= _inherited_gap(graph, number) / (gap - own)
    for i in range(edge["link"], edge["link"] + edge["links"]):
        node = graph.nodes[graph.links[i]["node"]]
        left -= graph.links[i]["weight"] * max(node["upper"] - node["lower"], 0.0)
        if left < 0:
            return graph.links[i]["node"]
    return -1


@kernel
def run_trials(
    graph: Graph, starts: Ints, depth: int, rng: np.random.Generator, path: Ints, ends: Ints
) -> tuple[int, int]:
    """Walk from each of the nodes `starts`, while `path` has room. Return its length and the work.

    `path` gets the nodes that were met, and `ends` the edge at which each trial ended, if any.
    """
    length = work = 0
    for trial in range(len(starts)):
        number, ends[trial] = starts[trial], -1
        for _ in range(min(depth, len(path) - length)):
            node, path[length] = graph.nodes[number], number
            length += 1
            if node["branch"] < 0 or node["upper"] <= node["lower"]:
                break
            branch = _choose_branch(graph, number, rng.random())
            edge = _choose_edge(graph, branch, node["upper"] - node["lower"], rng.random())
            if edge < 0:
                break
            number = _choose_link(graph, edge, rng.random())
            edges = graph.branches[branch]["last"] - graph.branches[branch]["first"]
            work += 80 + 4 * graph.actions + 3 * edges + 6 * graph.edges[edge]["links"]
            if number < 0:
                ends[trial] = edge
                break
    return length, work
