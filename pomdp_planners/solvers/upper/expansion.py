"""This module finds the successors of a node's belief, and gives them their first bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.beliefs.discrete import Sparse, make_sparse, predict
from pomdp_planners.models.tabular import Tables
from pomdp_planners.numerics.arrays import Floats, Ints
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
from pomdp_planners.solvers.upper.graph import Graph, Records
from pomdp_planners.solvers.upper.tighter_informed import successor_bounds

EVERY = -1  # observation
SORTED = 6  # of a node's states, which come first in falling order of weight
TAIL = 1e-12  # a new node leaves out the states of less weight
GRAIN = 2**26  # beliefs whose weights all agree to one part in so many count as one


class Successors(NamedTuple):
    """This is room for the normalised beliefs that follow one action, a row each."""

    predicted: Sparse
    starts: Ints
    states: Ints
    weights: Floats
    chances: Floats
    observations: Ints
    filled: Ints
    slot: Ints  # (O,): an observation's row, or -1
    rows: Rows
    work: Ints  # (1,), in about nanoseconds


class FirstBounds(NamedTuple):
    """These are the cheap upper bounds on a belief that is met for the first time."""

    informed: Floats  # (S, A)
    tighter: Floats  # (S, A * A * O), or else with no columns


def make_successors(tables: Tables) -> Successors:
    """Allocate room for the successors of any belief."""
    entries = int(np.diff(tables.observation[0][:: tables.states]).max())
    rows = min(entries, tables.observations)
    return Successors(
        make_sparse(tables.states),
        np.zeros(rows + 1, np.int64),
        np.empty(entries, np.uint32),
        np.empty(entries),
        np.empty(rows),
        np.empty(rows, np.int64),
        np.empty(rows, np.int64),
        np.full(tables.observations, -1),
        make_rows(1, tables.states),
        np.zeros(1, np.int64),
    )


@kernel
def find_successors(
    tables: Tables, graph: Graph, number: int, action: int, only: int, out: Successors
) -> int:
    """Write the beliefs after an action at a node, for `only` one observation or for `EVERY`."""
    low = graph.nodes[number]["start"]
    high = low + graph.nodes[number]["size"]
    reached = predict(
        tables, graph.states[low:high], graph.weights[low:high], action, out.predicted
    )
    starts, seen, likelihoods = tables.observation
    starts, ends = starts[tables.sensor[action] * tables.states :], out.predicted.states
    count = 0
    for i in range(reached):
        for entry in range(starts[ends[i]], starts[ends[i] + 1]):
            if only == EVERY or only == seen[entry]:
                row = out.slot[seen[entry]]
                if row < 0:
                    row = out.slot[seen[entry]] = count
                    out.observations[row], out.filled[row], out.chances[row] = seen[entry], 0, 0.0
                    count += 1
                out.filled[row] += 1
                out.chances[row] += max(out.predicted.weights[i] * likelihoods[entry], 1e-300)
    for row in range(count):
        out.starts[row + 1], out.filled[row] = out.starts[row] + out.filled[row], out.starts[row]
    for i in range(reached):
        for entry in range(starts[ends[i]], starts[ends[i] + 1]):
            row = out.slot[seen[entry]]
            if row >= 0:
                at, weight = out.filled[row], out.predicted.weights[i] * likelihoods[entry]
                out.states[at], out.weights[at] = ends[i], max(weight, 1e-300) / out.chances[row]
                out.filled[row] = at + 1
    for row in range(count):
        out.slot[out.observations[row]] = -1
    out.work[0] += 50 + 10 * reached + 5 * out.starts[count]
    return count


@kernel
def lower_bound(table: VectorTable, states: Ints, weights: Floats, out: Successors) -> float:
    """Return the value of the best alpha vector at a belief."""
    block = block_holding(table.blocks, states)
    set_row(table.blocks, block, states, weights, out.rows, 0)
    out.work[0] += find_best(table, out.rows, 1, 0) + 3 * len(states) + 50
    vector = table.vectors.entries[table.vectors.offsets[out.rows.best[0]] :]
    return exact_value(table.blocks, block, vector, states, weights)


@kernel
def refresh(graph: Graph, table: VectorTable, chosen: Ints, out: Successors) -> None:
    """Bring the lower bounds of these nodes up to date."""
    for number in chosen:
        node = graph.nodes[number]
        low, high = node["start"], node["start"] + node["size"]
        node["lower"] = lower_bound(table, graph.states[low:high], graph.weights[low:high], out)


@kernel
def _informed(values: Floats, states: Ints, weights: Floats, sums: Floats) -> float:
    for action in range(values.shape[1]):
        sums[action] = 0.0
    for i in range(len(states)):
        row, weight = values[states[i]], weights[i]
        for action in range(len(row)):
            sums[action] += weight * row[action]
    best = -np.inf
    for action in range(values.shape[1]):
        best = max(best, sums[action])
    return best


@kernel
def expand(
    tables: Tables,
    graph: Graph,
    table: VectorTable,
    first: FirstBounds,
    chosen: Ints,
    edges: Records,
    sums: Floats,
    out: Successors,
) -> tuple[int, int]:
    """Fill in the branches of the first nodes of `chosen`, and write their edges to `edges`.

    Returns the numbers of both; it stops once half of `edges` is used. An action that is worth
    less than the node's lower bound gets no edges, and so keeps its first bound.
    """
    count, width = int64(0), graph.actions * tables.observations
    for done in range(len(chosen)):
        if 2 * count > len(edges):
            return done, count
        node = graph.nodes[chosen[done]]
        low, high = node["start"], node["start"] + node["size"]
        states, weights = graph.states[low:high], graph.weights[low:high]
        if first.tighter.shape[1]:
            successor_bounds(first.tighter, states, weights, width, sums)
            out.work[0] += len(states) * len(sums) // 4
        for action in range(graph.actions):
            rows = find_successors(tables, graph, chosen[done], action, int64(EVERY), out)
            branch, reward, future = graph.branches[node["branch"] + action], 0.0, 0.0
            for i in range(len(states)):
                reward += weights[i] * tables.reward[action, states[i]]
            for row in range(rows):
                edge, low, high = edges[count + row], out.starts[row], out.starts[row + 1]
                edge["chance"], edge["observation"] = out.chances[row], out.observations[row]
                edge["node"], edge["action"], edge["size"] = chosen[done], action, high - low
                edge["base"], edge["hits"], edge["link"], edge["links"] = np.inf, 0, -1, 0
                if first.tighter.shape[1]:
                    edge["upper"] = sums[action * tables.observations + edge["observation"]]
                else:
                    after = out.states[low:high], out.weights[low:high]
                    bound = _informed(first.informed, after[0], after[1], sums)
                    edge["upper"] = edge["chance"] * bound
                    out.work[0] += (high - low) * (2 + graph.actions // 3)
                future += edge["upper"]
            branch["reward"], branch["upper"] = reward, reward + tables.discount * future
            branch["first"] = count
            if branch["upper"] >= node["lower"]:
                for row in range(rows):
                    low, high = out.starts[row], out.starts[row + 1]
                    bound = lower_bound(table, out.states[low:high], out.weights[low:high], out)
                    edges[count + row]["lower"] = out.chances[row] * bound
                count += rows
            branch["last"] = count
    return len(chosen), count


@kernel
def write_beliefs(
    tables: Tables,
    graph: Graph,
    chosen: Ints,
    starts: Ints,
    beliefs: tuple[Ints, Floats],
    sizes_and_keys: Ints,
    out: Successors,
) -> None:
    """Write the beliefs of these edges as nodes hold them, each from its start, with a hash."""
    for k in range(len(chosen)):
        edge = graph.edges[chosen[k]]
        origin = int64(edge["node"]), int64(edge["action"]), int64(edge["observation"])
        find_successors(tables, graph, origin[0], origin[1], origin[2], out)
        states, weights = beliefs[0][starts[k] :], beliefs[1][starts[k] :]
        size, total, key = 0, 0.0, 0
        for i in range(out.starts[1]):
            if out.weights[i] > TAIL:
                states[size], weights[size] = out.states[i], out.weights[i]
                size, total = size + 1, total + out.weights[i]
        for i in range(size):  # a sum, because the states come in any order
            weights[i] /= total
            mixed = (int64(states[i]) + 1) * 0x2545F4914F6CDD1D
            mixed = (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9
            key += (mixed ^ (mixed >> 32)) * int64(1.37 - np.log(weights[i]) * GRAIN)
        for i in range(min(size, SORTED)):
            top = i
            for other in range(i, size):
                top = other if weights[other] > weights[top] else top
            states[i], states[top] = states[top], states[i]
            weights[i], weights[top] = weights[top], weights[i]
        sizes_and_keys[k, 0], sizes_and_keys[k, 1] = size, key
        out.work[0] += 20 * size
