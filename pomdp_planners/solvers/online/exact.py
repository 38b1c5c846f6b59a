"""This module expands a leaf by a model's tables, which give every outcome its exact weight.

That is DESPOT with infinitely many scenarios: it cannot overfit, and its bounds are true ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.discrete import TINY, Sparse, make_sparse, predict
from pomdp_planners.models.blocks import WHOLE
from pomdp_planners.models.tabular import Tables
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import int64, kernel
from pomdp_planners.policies.vector_table import (
    Rows,
    VectorTable,
    block_holding,
    exact_value,
    find_best,
    make_rows,
    set_row,
)
from pomdp_planners.solvers.online.tree import (
    FINISHED,
    WEIGHT,
    Tree,
    add_child,
    add_edge,
    finish,
    is_late,
    next_leaf,
)

STATE, COLUMNS = 1, 2  # of a particle


class Problem(NamedTuple):
    """A `Problem` is a tabular model, with the vectors that bound the value of a leaf."""

    tables: Tables
    forbidden: Mask  # (A, S), or (A, 0) if nothing is
    lower: VectorTable
    upper: VectorTable


class Scratch(NamedTuple):
    """`Scratch` is one thread's room for an expansion."""

    belief: Sparse
    predicted: Sparse
    states: Ints  # the beliefs after each observation, one after another
    weights: Floats
    ends: Ints  # (O,): where each of those ends; zeros between uses
    seen: Ints  # (O,): the observations that can occur
    rows: Rows


def make_scratch(tables: Tables) -> Scratch:
    """Allocate room for any expansion."""
    size = tables.states
    entries = int(np.diff(tables.observation[0][::size]).max())
    beliefs = make_sparse(size), make_sparse(size), np.empty(entries, np.uint32), np.empty(entries)
    ends, seen = np.zeros((2, tables.observations), np.int64)
    return Scratch(*beliefs, ends, seen, make_rows(1, size))


@kernel
def grow(tree: Tree, problem: Problem, scratch: Scratch) -> int:
    """Search until `next_leaf` says to stop, and return what it said."""
    leaf = next_leaf(tree)
    while leaf >= 0:
        if leaf > 0 and not _fill(tree, leaf, problem.tables, scratch):
            return FINISHED
        count, first = _load(tree, leaf, scratch.belief), tree.control[0].edges
        states, weights = scratch.belief.states[:count], scratch.belief.weights[:count]
        for strict in (True, False):  # where the states agree on no action, all are tried
            for action in range(len(problem.forbidden)):
                if strict and _forbids(problem.forbidden[action], states):
                    continue
                if is_late(tree) or not _branch(
                    tree, leaf, action, states, weights, problem, scratch
                ):
                    return FINISHED
            if tree.control[0].edges > first:
                break
        finish(tree, leaf, first)
        leaf = next_leaf(tree)
    return leaf


@kernel
def _forbids(forbidden: Mask, states: Ints) -> bool:
    found = False
    for i in range(len(states) if len(forbidden) else 0):
        found |= forbidden[states[i]]
    return found


@kernel
def _load(tree: Tree, number: int, belief: Sparse) -> int:
    node = tree.nodes[number]
    for i in range(node.count):
        particle = tree.particles[node.start + i]
        belief.states[i], belief.weights[i] = int64(particle[STATE]), particle[WEIGHT]
    return int64(node.count)


@kernel
def _fill(tree: Tree, leaf: int, tables: Tables, scratch: Scratch) -> bool:
    """Work out a leaf's belief from its parent's. Return whether there was room for it."""
    control, node, belief = tree.control[0], tree.nodes[leaf], scratch.belief
    if control.particles + node.count > len(tree.particles):
        return False
    edge = tree.edges[node.parent]
    count = _load(tree, edge.node, belief)
    kinds = _split(tables, belief.states[:count], belief.weights[:count], edge.action, scratch)
    begin = 0
    for seen in scratch.seen[:kinds]:
        end, scratch.ends[seen] = scratch.ends[seen], 0
        if seen == tree.observations[leaf, 0]:
            _normalise(scratch.weights[begin:end])
            for i in range(begin, end):
                particle = tree.particles[control.particles + i - begin]
                particle[STATE], particle[WEIGHT] = scratch.states[i], scratch.weights[i]
        begin = end
    node.start = control.particles
    control.particles += node.count
    return True


@kernel
def _branch(
    tree: Tree,
    leaf: int,
    action: int,
    states: Ints,
    weights: Floats,
    problem: Problem,
    scratch: Scratch,
) -> bool:
    """Add an action to a leaf, with a child for each observation. Return whether they fitted."""
    tables, control, reward = problem.tables, tree.control[0], 0.0
    for i in range(len(states)):
        reward += weights[i] * tables.reward[action, states[i]]
    edge, begin = add_edge(tree, leaf, action, reward), 0
    fitted = edge >= 0
    for seen in scratch.seen[: _split(tables, states, weights, action, scratch)]:
        end, scratch.ends[seen] = scratch.ends[seen], 0
        child = add_child(tree, edge) if fitted else -1
        fitted = child >= 0
        if fitted:
            node, after, belief = (
                tree.nodes[child],
                scratch.states[begin:end],
                scratch.weights[begin:end],
            )
            node.chance, node.count = tables.discount * _normalise(belief), end - begin
            node.default = _value(problem.lower, after, belief, scratch.rows)
            node.ceiling = _value(problem.upper, after, belief, scratch.rows)
            tree.observations[child, 0] = seen
        begin = end
    control.simulations += len(states)
    control.steps += max(begin, len(states))
    return fitted


@kernel
def _split(tables: Tables, states: Ints, weights: Floats, action: int, scratch: Scratch) -> int:
    """Sort an action's outcomes by observation, but for terminal states. Return how many occur."""
    starts, columns, chances = tables.observation
    predicted, ends, kinds = scratch.predicted, scratch.ends, 0
    rows = starts[tables.sensor[action] * tables.states :]
    reached = predict(tables, states, weights, action, predicted)
    for counting in (True, False):
        for i in range(reached):
            state = predicted.states[i]
            if tables.finished[state]:
                continue
            for entry in range(rows[state], rows[state + 1]):
                seen, weight = columns[entry], predicted.weights[i] * chances[entry]
                if weight <= TINY:
                    continue
                if not counting:
                    scratch.states[ends[seen]], scratch.weights[ends[seen]] = state, weight
                elif ends[seen] == 0:
                    scratch.seen[kinds] = seen
                    kinds += 1
                ends[seen] += 1
        begin = 0
        for kind in scratch.seen[: kinds if counting else 0]:
            ends[kind], begin = begin, begin + ends[kind]
    return kinds


@kernel
def _normalise(weights: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    return total


@kernel
def _value(table: VectorTable, states: Ints, weights: Floats, rows: Rows) -> float:
    block = block_holding(table.blocks, states)
    block = block if table.head[block] >= 0 else WHOLE
    set_row(table.blocks, block, states, weights, rows, 0)
    find_best(table, rows, 1, 0)
    vector = table.vectors.entries[table.vectors.offsets[rows.best[0]] :]
    return exact_value(table.blocks, block, vector, states, weights)
