"""This module writes an edge's belief as the mixture of nodes that gives the lowest bound.

The sawtooth bound (Hauskrecht 2000) mixes one node with the corners. Here it only picks the
candidates, and a small linear programme then mixes those. Every feasible mixture is a bound, so the
simplex method may stop early.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.models.tabular import Tables
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import int64, kernel
from pomdp_planners.policies.vector_table import VectorTable
from pomdp_planners.solvers.upper.expansion import Successors, find_successors, lower_bound
from pomdp_planners.solvers.upper.graph import Graph, linked_value

CANDIDATES = 32
TABLEAU = 4096  # entries; a belief of many states gets fewer candidates
MOST_LINKS = 16  # the rest of a mixture is valued once, and is not backed up
SEARCH = -1  # in place of the node to link to


class Index(NamedTuple):
    """An `Index` lists the nodes that are below the corners' mixture, by their likeliest state.

    Each state's come in falling order of `promise`: the node's gain over that state's weight.
    """

    starts: Ints  # (S + 1,)
    nodes: Ints
    promise: Floats


class Programme(NamedTuple):
    """A `Programme` is room for one linear programme: a row a state, and a column a candidate."""

    inverse: Floats  # (S,): one over the belief, and infinite outside it
    row_of: Ints  # (S,)
    nodes: Ints
    gains: Floats  # by how much each candidate alone lowers the bound
    shares: Floats  # and the weight that it then has
    tableau: Floats
    slack: Floats  # (S,)
    row_names: Ints  # the candidate that is basic in a row, or -1
    column_names: Ints
    amounts: Floats  # of each candidate, and then of each row's corner


def make_index(graph: Graph, corners: int) -> Index:
    """Return the index of the graph's nodes."""
    others = graph.nodes[corners:]
    gains = others["corners"] - others["upper"]
    useful = np.flatnonzero(gains > 0)
    heads = others["start"][useful]
    states, promise = graph.states[heads], gains[useful] / graph.weights[heads]
    order = np.argsort(states + 1 / (2 + promise / promise.max(initial=1e-300)))
    starts = np.concatenate([[0], np.bincount(states, minlength=corners).cumsum()])
    return Index(starts, useful[order] + corners, promise[order])


def make_programme(states: int) -> Programme:
    """Allocate room for any belief over so many states."""
    return Programme(
        np.full(states, np.inf),
        np.empty(states, np.int64),
        np.empty(CANDIDATES, np.int64),
        np.empty(CANDIDATES),
        np.empty(CANDIDATES),
        np.empty(max(TABLEAU, states)),
        np.empty(states),
        np.empty(states, np.int64),
        np.empty(CANDIDATES, np.int64),
        np.empty(CANDIDATES + states),
    )


@kernel
def _load(graph: Graph, number: int, inverse: Floats, limit: float, work: Ints) -> float:
    """Return the largest ratio of a node to the belief, or any from `limit` up once one is seen."""
    low = graph.nodes[number]["start"]
    states, weights = graph.states[low:], graph.weights[low:]
    load, done, size = 0.0, 0, graph.nodes[number]["size"]
    while done < size and load < limit:
        ratio = weights[done] * inverse[states[done]]
        load, done = ratio if ratio > load else load, done + 1
    work[0] += 12 + done
    return load


@kernel
def _offer(lp: Programme, count: int, most: int, number: int, gain: float, share: float) -> int:
    """Put a node among the `most` best candidates, which are sorted. Return their new count."""
    for k in range(count):
        if lp.nodes[k] == number:
            return count
    at = min(count, most - 1)
    while at > 0 and lp.gains[at - 1] < gain:
        lp.nodes[at], lp.gains[at] = lp.nodes[at - 1], lp.gains[at - 1]
        lp.shares[at] = lp.shares[at - 1]
        at -= 1
    lp.nodes[at], lp.gains[at], lp.shares[at] = number, gain, share
    return min(count + 1, most)


@kernel
def _find_candidates(
    graph: Graph, index: Index, states: Ints, weights: Floats, lp: Programme, work: Ints
) -> int:
    """Find the nodes that give the best sawtooth bounds, and return how many."""
    most, count, least = min(len(lp.nodes), len(lp.tableau) // len(states)), int64(0), 1e-300
    for i in range(len(states)):
        for at in range(index.starts[states[i]], index.starts[states[i] + 1]):
            if index.promise[at] * weights[i] <= least:
                break
            number = index.nodes[at]
            gain = graph.nodes[number]["corners"] - graph.nodes[number]["upper"]
            load = _load(graph, number, lp.inverse, gain / least, work)
            if gain / load > least:
                count = _offer(lp, count, most, number, gain / load, 1 / load)
                least = lp.gains[count - 1] if count == most else least
                work[0] += 2 * most
    return count


@kernel
def _solve(graph: Graph, rows: int, count: int, enough: float, lp: Programme, work: Ints) -> None:
    """Find the candidates' `amounts` that gain the most and together stay within the belief.

    Rows and columns are scaled so that each limit is 1, and so is each column's largest entry.
    """
    gains, slack = lp.gains, lp.slack
    for k in range(count):
        column, node = lp.tableau[k * rows : (k + 1) * rows], graph.nodes[lp.nodes[k]]
        for row in range(rows):
            column[row] = 0.0
        for i in range(node["start"], node["start"] + node["size"]):
            state = graph.states[i]
            column[lp.row_of[state]] = graph.weights[i] * lp.inverse[state] * lp.shares[k]
        lp.column_names[k], lp.amounts[k] = k, 0.0
    for row in range(rows):
        slack[row], lp.row_names[row] = 1.0, -1
    work[0] += 2 * rows * count
    for _ in range(2 * count):
        entering, leaving, step = 0, -1, np.inf
        for k in range(count):
            entering = k if gains[k] > gains[entering] else entering
        pivots = lp.tableau[entering * rows : (entering + 1) * rows]
        for row in range(rows):
            if pivots[row] > 1e-7 and slack[row] + 1e-12 < step * pivots[row]:
                leaving, step = row, (slack[row] + 1e-12) / pivots[row]
        if gains[entering] <= enough or leaving < 0:
            break
        pivot, gain = pivots[leaving], gains[entering]
        step = slack[leaving] / pivot
        for row in range(rows):
            slack[row] = max(slack[row] - step * pivots[row], 0.0)
        for k in range(count):
            column = lp.tableau[k * rows : (k + 1) * rows]
            if k != entering and column[leaving] != 0:
                factor = column[leaving] / pivot
                for row in range(rows):
                    column[row] -= factor * pivots[row]
                column[leaving], gains[k] = factor, gains[k] - factor * gain
        for row in range(rows):
            pivots[row] *= -1 / pivot
        pivots[leaving], gains[entering], slack[leaving] = 1 / pivot, -gain / pivot, step
        left = lp.row_names[leaving]
        lp.row_names[leaving], lp.column_names[entering] = lp.column_names[entering], left
        work[0] += count * (10 + rows // 4) + 3 * rows
    for row in range(rows):
        if lp.row_names[row] >= 0:
            lp.amounts[lp.row_names[row]] = slack[row] * lp.shares[lp.row_names[row]]


@kernel
def _complete(graph: Graph, states: Ints, weights: Floats, count: int, lp: Programme) -> float:
    """Give the corners what the candidates leave of the belief, and return the mixture's bound.

    The amounts are first scaled to fit, so that no rounding in the simplex method matters.
    """
    used, load, value = lp.slack, 1.0, 0.0
    for row in range(len(states)):
        used[row] = 0.0
    for k in range(count):
        if lp.amounts[k] > 0:
            node = graph.nodes[lp.nodes[k]]
            for i in range(node["start"], node["start"] + node["size"]):
                used[lp.row_of[graph.states[i]]] += lp.amounts[k] * graph.weights[i]
    for row in range(len(states)):
        load = max(load, used[row] / weights[row])
    for k in range(count):
        lp.amounts[k] /= load
        value += lp.amounts[k] * graph.nodes[lp.nodes[k]]["upper"]
    for row in range(len(states)):
        lp.amounts[count + row] = max(weights[row] - used[row] / load, 0.0)
        value += lp.amounts[count + row] * graph.nodes[states[row]]["upper"]
    return value


@kernel
def _keep(graph: Graph, number: int, states: Ints, count: int, value: float, lp: Programme) -> None:
    """Make the mixture's largest parts an edge's links, and the rest of its `value` the base."""
    edge, amounts = graph.edges[number], lp.amounts[: count + len(states)]
    edge["links"] = 0
    while edge["links"] < min(edge["size"], MOST_LINKS):
        top = 0
        for k in range(len(amounts)):
            top = k if amounts[k] > amounts[top] else top
        if amounts[top] < 1e-12:
            break
        link = graph.links[edge["link"] + edge["links"]]
        link["node"] = lp.nodes[top] if top < count else int64(states[top - count])
        link["weight"] = edge["chance"] * amounts[top]
        value -= amounts[top] * graph.nodes[link["node"]]["upper"]
        amounts[top] = 0.0
        edge["links"] += 1
    edge["base"] = edge["chance"] * value


@kernel
def link(
    tables: Tables,
    graph: Graph,
    table: VectorTable,
    index: Index,
    chosen: Ints,
    targets: Ints,
    out: Successors,
    lp: Programme,
) -> None:
    """Link each edge anew: to its target, which is its own belief, or else by a `SEARCH`."""
    for k in range(len(chosen)):
        edge = graph.edges[chosen[k]]
        origin = int64(edge["node"]), int64(edge["action"]), int64(edge["observation"])
        find_successors(tables, graph, origin[0], origin[1], origin[2], out)
        states, weights = out.states[: out.starts[1]], out.weights[: out.starts[1]]
        edge["lower"] = edge["chance"] * lower_bound(table, states, weights, out)
        for row in range(len(states)):
            lp.inverse[states[row]], lp.row_of[states[row]] = 1 / weights[row], row
        if targets[k] == SEARCH:
            count = _find_candidates(graph, index, states, weights, lp, out.work)
            gap = max(edge["upper"] - edge["lower"], 0.0) / edge["chance"]
            _solve(graph, len(states), count, 1e-3 * gap, lp, out.work)
        else:
            count, lp.nodes[0] = int64(1), targets[k]
            lp.amounts[0] = 1 / _load(graph, targets[k], lp.inverse, np.inf, out.work)
        value = _complete(graph, states, weights, count, lp)
        if targets[k] != SEARCH or edge["chance"] * value < linked_value(graph, chosen[k]):
            _keep(graph, chosen[k], states, count, value, lp)
            edge["upper"] = min(edge["upper"], edge["chance"] * value)
        for state in states:
            lp.inverse[state] = np.inf
        out.work[0] += 300 + 25 * len(states)
