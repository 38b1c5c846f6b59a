"""This module holds DESPOT's belief tree: which leaf to expand next, backups, and reuse.

It follows Ye et al. (2017), section 4, but a node's bounds are values at that node, not weighted
from the root. So a subtree can become the next tree as it is. Only expanded nodes keep particles.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.clock import read_clock
from pomdp_planners.numerics.kernels import kernel

GAP_SHARE = 0.95  # the paper's xi: a trial ends where less than this part of the root's gap is left
WEIGHT = 0  # the column of a particle's weight; a node's weights sum to 1
FINISHED, PAUSED = -1, -2  # what `next_leaf` returns in place of a leaf

NODE = np.dtype(
    [
        ("chance", float),  # its probability after its parent's action, times the discount
        ("default", float),  # its lower bound as a leaf
        ("ceiling", float),  # its upper bound as a leaf
        ("lower", float),
        ("upper", float),
        ("parent", np.int32),  # an edge, or -1
        ("first", np.int32),  # its first edge
        ("edges", np.int32),  # 0 for a leaf
        ("start", np.int32),  # its first particle
        ("count", np.int32),  # of particles
        ("merged", np.int32),  # 1 if it stands for several observations
    ]
)
EDGE = np.dtype(
    [
        ("reward", float),
        ("ceiling", float),  # its upper bound when it was made
        ("lower", float),
        ("upper", float),
        ("node", np.int32),
        ("action", np.int32),
        ("first", np.int32),  # its first child
        ("children", np.int32),
    ]
)
CONTROL = np.dtype(
    [
        *((name, np.int64) for name in ("nodes", "edges", "particles")),  # in use
        *((name, np.int64) for name in ("simulations", "steps", "max_steps", "max_depth")),
        *((name, np.int64) for name in ("part", "parts")),  # its share of the root's actions
        *((name, np.int64) for name in ("cursor", "depth")),  # where the trial is; -1 between two
        *((name, float) for name in ("target", "discount", "penalty", "tolerance")),
        *((name, float) for name in ("deadline", "pause")),
    ]
)


class Tree(NamedTuple):
    """A `Tree` is a fixed amount of memory for a search, whose root is node 0."""

    nodes: Any  # of NODE
    edges: Any  # of EDGE
    observations: Floats  # (nodes, K): what leads to each node
    summaries: Floats  # (nodes, M): what the heuristics keep of its history
    particles: Floats  # (particles, columns)
    control: Any  # (1,) of CONTROL
    moved: Ints  # (nodes,): scratch
    clock: Ints  # (2,): scratch


def make_tree(size: float, readings: int, summary: int, columns: int, widest: int) -> Tree:
    """Allocate about `size` bytes, but at least room for a few nodes of `widest` particles."""
    per_node = NODE.itemsize + EDGE.itemsize + 8 * (readings + summary) + 4
    nodes = int(np.clip(size / 2 / per_node, 4096, 2**30))
    particles = int(np.clip(size / 2 / (8 * columns), 4 * widest, 2**30))
    return Tree(
        np.empty(nodes, NODE),
        np.empty(nodes, EDGE),
        np.empty((nodes, readings)),
        np.empty((nodes, summary)),
        np.empty((particles, columns)),
        np.zeros(1, CONTROL),
        np.empty(nodes, np.int32),
        np.zeros(2, np.int64),
    )


def plant(tree: Tree, particles: Floats, summary: Floats) -> None:
    """Replace the tree by a root with these particles."""
    tree.nodes[0] = 1.0, -np.inf, np.inf, -np.inf, np.inf, -1, 0, 0, 0, len(particles), 0
    tree.particles[: len(particles)], tree.summaries[0] = particles, summary
    tree.control[["nodes", "edges", "particles", "cursor"]] = 1, 0, len(particles), -1


def root_edges(tree: Tree) -> Any:
    """Return the records of the root's actions, of which there are none before its expansion."""
    root = tree.nodes[0]
    return tree.edges[root["first"] : root["first"] + root["edges"]]


def reuse(tree: Tree, action: int, observation: Floats, fewest: float) -> bool:
    """Make what followed an action and an observation the tree, if it has `fewest` particles."""
    edges = root_edges(tree)
    for edge in edges[edges["action"] == action]:
        children = slice(edge["first"], edge["first"] + edge["children"])
        nodes = tree.nodes[children]
        fitting = (nodes["edges"] > 0) & (nodes["merged"] == 0) & (nodes["count"] >= fewest)
        for child in np.flatnonzero(fitting & (tree.observations[children] == observation).all(1)):
            keep_subtree(tree, int(edge["first"] + child))
            return True
    return False


@kernel
def add_edge(tree: Tree, node: int, action: int, reward: float) -> int:
    """Add an action to a node that is being expanded. Return its edge, or -1 for lack of room."""
    control = tree.control[0]
    if control.edges == len(tree.edges):
        return -1
    edge = tree.edges[control.edges]
    edge.node, edge.action, edge.reward = node, action, reward
    edge.first, edge.children = control.nodes, 0
    control.edges += 1
    return control.edges - 1


@kernel
def add_child(tree: Tree, edge: int) -> int:
    """Add an empty leaf to the newest edge. Return its number, or -1 if there is no room."""
    control = tree.control[0]
    if control.nodes == len(tree.nodes):
        return -1
    node = tree.nodes[control.nodes]
    node.parent, node.edges, node.count, node.merged = edge, 0, 0, 0
    node.chance = node.default = node.ceiling = 0.0
    tree.edges[edge].children += 1
    control.nodes += 1
    return control.nodes - 1


@kernel
def finish(tree: Tree, leaf: int, first: int) -> None:
    """End a leaf's expansion. The edges from `first` on are its own, and have valued leaves."""
    control, node = tree.control[0], tree.nodes[leaf]
    node.first, node.edges = first, control.edges - first
    for number in range(first, control.edges):
        edge = tree.edges[number]
        for child in range(edge.first, edge.first + edge.children):
            _open(tree.nodes[child], control.penalty)
        _back_up_edge(tree, number)
        edge.ceiling = edge.upper
    if node.edges == 0:
        node.ceiling = node.upper = node.lower
        _end_trial(tree)
    else:
        _back_up_node(tree, leaf)


@kernel
def is_late(tree: Tree) -> bool:
    """Say whether the step's time is up."""
    return read_clock(tree.clock) >= tree.control[0].deadline


@kernel
def next_leaf(tree: Tree) -> int:
    """Return the leaf to expand next, or `PAUSED`, or `FINISHED` at a limit or a sure choice.

    A trial takes the action with the best upper bound, and the observation with the most excess
    uncertainty (Ye et al. 2017, Algorithm 3). It goes on from the leaf that was expanded last.
    """
    control, fresh = tree.control[0], False
    if tree.nodes[0].edges == 0:
        if tree.nodes[0].upper <= tree.nodes[0].lower:
            return FINISHED
        control.cursor = control.depth = 0
        return 0
    while True:
        if control.cursor <= 0:
            edge, fresh = _begin_trial(tree), True
            if edge < 0:
                return FINISHED
        else:
            edge = _most_promising(tree, control.cursor)
        control.target /= control.discount
        child, excess = _most_uncertain(tree, edge)
        if child < 0 or (excess <= 0 and not fresh):
            if fresh:  # only rounding left a gap here
                tree.edges[edge].upper = tree.edges[edge].lower
                tree.nodes[control.cursor].upper = tree.nodes[control.cursor].lower
            _end_trial(tree)
            continue
        node = tree.nodes[child]
        if node.edges == 0:
            time = read_clock(tree.clock)
            if time >= control.deadline or control.steps >= control.max_steps:
                return FINISHED
            if time >= control.pause:
                return PAUSED
        control.cursor, control.depth = child, control.depth + 1
        if node.edges == 0:
            if control.depth < control.max_depth:
                return child
            node.upper = node.lower
            _end_trial(tree)


@kernel
def end_search(tree: Tree) -> None:
    """Back up the trial that is under way, and drop an expansion that was broken off."""
    control = tree.control[0]
    while control.edges > 0 and tree.nodes[tree.edges[control.edges - 1].node].edges == 0:
        control.edges -= 1
        control.nodes = tree.edges[control.edges].first
    _end_trial(tree)


@kernel
def keep_subtree(tree: Tree, root: int) -> None:
    """Slide an expanded node's subtree to the front. Everything lies after its parent."""
    control, moved = tree.control[0], tree.moved
    for node in range(control.nodes):
        moved[node] = -1
    _move_node(tree, root, 0, -1)
    nodes, edges, particles = 1, 0, 0
    for number in range(tree.nodes[0].first, control.edges):
        owner = moved[tree.edges[number].node]
        if owner < 0:
            continue
        if edges == 0 or tree.edges[edges - 1].node != owner:
            node = tree.nodes[owner]
            for row in range(node.count):
                copy_row(tree.particles[node.start + row], tree.particles[particles + row])
            node.first, node.start = edges, particles
            particles += node.count
        tree.edges[edges] = tree.edges[number]
        edge = tree.edges[edges]
        for child in range(edge.children):
            _move_node(tree, edge.first + child, nodes + child, edges)
        edge.node, edge.first = owner, nodes
        nodes, edges = nodes + edge.children, edges + 1
    control.nodes, control.edges, control.particles, control.cursor = nodes, edges, particles, -1
    for number in range(nodes - 1, -1, -1):  # leaves at the old limit of depth open again
        node = tree.nodes[number]
        if node.edges == 0:
            _open(node, control.penalty)
        else:
            for own in range(node.first, node.first + node.edges):
                _back_up_edge(tree, own)
            _back_up_node(tree, number)


@kernel
def copy_row(source: Floats, target: Floats) -> None:
    """Copy a row, as a kernel cannot assign to a slice."""
    for column in range(len(source)):
        target[column] = source[column]


@kernel
def _move_node(tree: Tree, old: int, new: int, parent: int) -> None:
    tree.nodes[new], tree.moved[old] = tree.nodes[old], new
    tree.nodes[new].parent = parent
    copy_row(tree.observations[old], tree.observations[new])
    copy_row(tree.summaries[old], tree.summaries[new])


@kernel
def _open(leaf: Any, penalty: float) -> None:
    leaf.lower = leaf.default
    leaf.upper = max(leaf.default, leaf.ceiling - penalty / max(leaf.count, 1))


@kernel
def _back_up_edge(tree: Tree, number: int) -> None:
    edge = tree.edges[number]
    lower = upper = edge.reward
    for child in range(edge.first, edge.first + edge.children):
        node = tree.nodes[child]
        lower, upper = lower + node.chance * node.lower, upper + node.chance * node.upper
    edge.lower, edge.upper = lower, upper


@kernel
def _back_up_node(tree: Tree, number: int) -> None:
    """A plan must beat the default policy by a penalty that grows as its scenarios get fewer."""
    node, lower, upper = tree.nodes[number], -np.inf, -np.inf
    for edge in range(node.first, node.first + node.edges):
        lower, upper = max(lower, tree.edges[edge].lower), max(upper, tree.edges[edge].upper)
    penalty = tree.control[0].penalty / node.count
    node.lower = max(node.default, lower - penalty)
    node.upper = max(node.lower, min(node.ceiling, upper) - penalty)


@kernel
def _end_trial(tree: Tree) -> None:
    control = tree.control[0]
    while control.cursor > 0:
        edge = tree.nodes[control.cursor].parent
        control.cursor = tree.edges[edge].node
        _back_up_edge(tree, edge)
        _back_up_node(tree, control.cursor)
    control.cursor = -1


@kernel
def _begin_trial(tree: Tree) -> int:
    """Return the root's most promising action in this tree's share, or -1 if none can matter."""
    control, root = tree.control[0], tree.nodes[0]
    edges = tree.edges[root.first : root.first + root.edges]
    best, chosen, rival = 0, -1, -np.inf
    for i in range(len(edges)):
        if edges[i].lower > edges[best].lower:
            best = i
    for i in range(len(edges)):
        if i != best:
            rival = max(rival, edges[i].upper)
        if chosen >= 0 and edges[i].upper <= edges[chosen].upper:
            continue
        rank = 0
        for j in range(len(edges) if control.parts > 1 else 0):
            rank += (edges[j].ceiling, i) > (edges[i].ceiling, j)
        if rank % control.parts == control.part:
            chosen = i
    enough = edges[best].lower + control.tolerance
    if not (chosen >= 0 and rival > enough and edges[chosen].upper > enough):  # or one is NaN
        return -1
    control.cursor = control.depth = 0
    control.target = GAP_SHARE * (edges[chosen].upper - edges[best].lower)
    return root.first + chosen


@kernel
def _most_promising(tree: Tree, number: int) -> int:
    node = tree.nodes[number]
    best = node.first
    for edge in range(node.first + 1, node.first + node.edges):
        if tree.edges[edge].upper > tree.edges[best].upper:
            best = edge
    return best


@kernel
def _most_uncertain(tree: Tree, number: int) -> tuple[int, float]:
    """Return the child with the most excess uncertainty, or -1 if none has a gap, and that."""
    edge, target, best, most = tree.edges[number], tree.control[0].target, -1, -np.inf
    for child in range(edge.first, edge.first + edge.children):
        node = tree.nodes[child]
        excess = node.chance * (node.upper - node.lower - target)
        if node.upper > node.lower and excess > most:
            best, most = child, excess
    return best, most
