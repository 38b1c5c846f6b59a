"""This module holds a policy graph as arrays, and finds the value of its nodes by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pomdp_planners.models.generative import GenerativeModel, Repeats, Step
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel

UNFINISHED = 0.003  # the share of the rollouts that a lower bound may stand in for
SMOOTHING = 0.02  # of the beliefs' scatter: how near two sharp ones must be to count as alike


class Edges(NamedTuple):
    """These are a graph's nodes and edges. Node v's lead to `targets[firsts[v]:firsts[v + 1]]`.

    Their observations are as many rows of `observations` (E, K), from `rows[v]` on; nodes share
    these. A node without edges repeats its action for ever.
    """

    actions: Ints
    firsts: Ints
    rows: Ints
    observations: Floats
    targets: Ints


class _Rollouts(NamedTuple):
    """These are the simulations that are still running, one a row."""

    states: Floats
    nodes: Ints
    actions: Ints  # primitive
    taken: Ints  # repeats of the node's macro
    times: Floats
    discounts: Floats
    numbers: Ints


@kernel
def follow(edges: Edges, node: int, observation: Floats) -> tuple[int, bool]:
    """Return the end of the edge with the nearest observation, and whether it matches exactly."""
    first, least, target = edges.firsts[node], 1e300, node
    for edge in range(edges.firsts[node + 1] - first):
        row, miss = edges.rows[node] + edge, 0.0
        for k in range(len(observation)):
            miss += (edges.observations[row, k] - observation[k]) ** 2
        if miss < least:
            least, target = miss, edges.targets[first + edge]
            if miss == 0:
                break
    return target, least == 0


def roll_out(
    model: GenerativeModel,
    edges: Edges,
    states: Floats,
    nodes: Ints,
    rng: np.random.Generator,
    lower_bound: float | None = None,
) -> Floats:
    """Return the discounted reward (n,) of one run of the graph from each state and node.

    A `lower_bound` stands in for the longest parts: a node without edges, and the last few runs.
    """
    count, truncate = len(nodes), lower_bound is not None
    rest = float(lower_bound or 0)
    constants = model.discount, float(model.horizon), model.forfeit, rest, truncate
    totals, actions = np.zeros(count), model.repeats.primitive[edges.actions[nodes]]
    counters = np.zeros(count, np.int64), np.zeros(count), np.ones(count), np.arange(count)
    runs = _Rollouts(states.copy(), nodes.astype(np.int64), actions, *counters)
    while count > truncate * UNFINISHED * len(nodes):
        step = model.primitive_step(runs.states[:count], runs.actions[:count], rng)
        count = _advance(edges, model.repeats, constants, step, runs, totals)
    totals[runs.numbers[:count]] += runs.discounts[:count] * rest
    return totals


def node_values(
    model: GenerativeModel,
    edges: Edges,
    queries: Sequence[tuple[Floats, Ints, int]],
    rng: np.random.Generator,
    lower_bound: float | None = None,
) -> list[Floats]:
    """Return mean values (n, k) for each query: states (n, D), nodes (k,) and runs from a pair."""
    starts = [states.repeat(len(nodes) * runs, axis=0) for states, nodes, runs in queries]
    firsts = [np.tile(nodes.repeat(runs), len(states)) for states, nodes, runs in queries]
    totals = roll_out(model, edges, np.concatenate(starts), np.hstack(firsts), rng, lower_bound)
    parts = np.split(totals, np.cumsum([len(part) for part in firsts[:-1]], dtype=int))
    return [
        part.reshape(len(states), -1, runs).mean(axis=2)
        for part, (states, _, runs) in zip(parts, queries, strict=True)
    ]


@kernel
def _advance(
    edges: Edges,
    repeats: Repeats,
    constants: tuple[float, float, float, float, bool],
    step: Step,
    runs: _Rollouts,
    totals: Floats,
) -> int:
    """Take a step in, and move the rollouts that go on to the front. Returns their number."""
    discount, horizon, forfeit, lower_bound, truncate = constants
    kept = 0
    for i in range(len(step.rewards)):
        number, duration = runs.numbers[i], step.durations[i]
        totals[number] += runs.discounts[i] * step.rewards[i]
        if step.done[i]:
            continue
        time = runs.times[i] + duration
        scale = runs.discounts[i] * (discount if duration == 1 else discount**duration)
        if time >= horizon:
            totals[number] += scale * forfeit
            continue
        node, taken = runs.nodes[i], runs.taken[i] + 1
        action = edges.actions[node]
        ended = taken >= repeats.longest[action]
        for k in range(step.observations.shape[1]):
            ended |= repeats.until[action, k] and step.observations[i, k] != 0
        if ended:
            node, taken = follow(edges, node, step.observations[i])[0], 0
        if truncate and edges.firsts[node] == edges.firsts[node + 1]:
            totals[number] += scale * lower_bound
            continue
        for d in range(step.states.shape[1]):
            runs.states[kept, d] = step.states[i, d]
        runs.nodes[kept], runs.actions[kept] = node, repeats.primitive[edges.actions[node]]
        runs.taken[kept], runs.times[kept], runs.discounts[kept] = taken, time, scale
        runs.numbers[kept] = number
        kept += 1
    return kept


def smoothing_variance(moments: Floats) -> Floats:
    """Return the variance (D,) that `nearest_moments` adds to every belief's."""
    return (SMOOTHING * (moments[:, 0].std(axis=0) + moments[:, 1].mean(axis=0))) ** 2 + 1e-12


def nearest_moments(moments: Floats, smoothing: Floats, beliefs: Floats, count: int) -> Ints:
    """Return the rows of `moments` (H, 2, D), means and deviations, most like each belief's."""
    found = np.zeros((len(beliefs), min(count, len(moments))), np.int64)
    if found.size:
        _nearest(moments, smoothing, beliefs, found, np.full(found.shape, 1e300))
    return found


@kernel
def _nearest(moments: Floats, added: Floats, beliefs: Floats, found: Ints, least: Floats) -> None:
    last = found.shape[1] - 1
    for b in range(len(beliefs)):
        for row in range(len(moments) - 1, -1, -1):  # of equals, the newest
            distance = 0.0
            for d in range(len(added)):
                ours, theirs = beliefs[b, 1, d], moments[row, 1, d]
                squares = (beliefs[b, 0, d] - moments[row, 0, d]) ** 2 + (ours - theirs) ** 2
                distance += squares / (ours**2 + theirs**2 + added[d])
                if distance >= least[b, last]:
                    break
            if distance < least[b, last]:
                place = last
                while place > 0 and least[b, place - 1] > distance:
                    least[b, place], found[b, place] = least[b, place - 1], found[b, place - 1]
                    place -= 1
                least[b, place], found[b, place] = distance, row
