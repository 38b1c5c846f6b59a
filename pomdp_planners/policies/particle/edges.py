"""A policy graph's nodes and edges, and the value of its nodes by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pomdp_planners.models.generative import GenerativeModel, Repeats, Step
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel

STRAGGLERS = 0.003
BLUR = 0.02  # of the homes' spread: how near two sharp beliefs must be to count as alike


class Edges(NamedTuple):
    """Node v's edges lead to `targets[firsts[v]:firsts[v + 1]]`.

    Their observations are as many rows of `observations` (E, K), from `rows[v]` on; nodes share
    these. A node without edges repeats its action for ever.
    """

    actions: Ints
    firsts: Ints
    rows: Ints
    observations: Floats
    targets: Ints


class _Lanes(NamedTuple):
    """The simulations that are still running."""

    states: Floats
    nodes: Ints
    actions: Ints  # primitive
    taken: Ints  # repeats of the node's macro
    times: Floats
    scales: Floats
    numbers: Ints


@kernel
def follow(wiring: Edges, node: int, observation: Floats) -> tuple[int, bool]:
    """The end of the edge with the nearest observation, and whether that is the very one."""
    first, least, target = wiring.firsts[node], 1e300, node
    for edge in range(wiring.firsts[node + 1] - first):
        row, miss = wiring.rows[node] + edge, 0.0
        for k in range(len(observation)):
            miss += (wiring.observations[row, k] - observation[k]) ** 2
        if miss < least:
            least, target = miss, wiring.targets[first + edge]
            if miss == 0:
                break
    return target, least == 0


def roll_out(
    model: GenerativeModel,
    wiring: Edges,
    states: Floats,
    nodes: Ints,
    rng: np.random.Generator,
    floor: float | None = None,
) -> Floats:
    """The discounted reward (n,) of one run of the graph from each state and node.

    A `floor` stands in for what would take longest: a node without edges, and the last few runs.
    """
    count, cut = len(nodes), floor is not None
    numbers = model.discount, float(model.horizon), model.forfeit, float(floor or 0), cut
    totals, actions = np.zeros(count), model.repeats.primitive[wiring.actions[nodes]]
    counters = np.zeros(count, np.int64), np.zeros(count), np.ones(count), np.arange(count)
    lanes = _Lanes(states.copy(), nodes.astype(np.int64), actions, *counters)
    while count > cut * STRAGGLERS * len(nodes):
        step = model.primitive_step(lanes.states[:count], lanes.actions[:count], rng)
        count = _advance(wiring, model.repeats, numbers, step, lanes, totals)
    totals[lanes.numbers[:count]] += lanes.scales[:count] * (floor or 0)
    return totals


def node_values(
    model: GenerativeModel,
    wiring: Edges,
    questions: Sequence[tuple[Floats, Ints, int]],
    rng: np.random.Generator,
    floor: float | None = None,
) -> list[Floats]:
    """For states (n, D), nodes (k,) and a number of runs from each pair, the mean values (n, k)."""
    starts = [states.repeat(len(nodes) * runs, axis=0) for states, nodes, runs in questions]
    firsts = [np.tile(nodes.repeat(runs), len(states)) for states, nodes, runs in questions]
    totals = roll_out(model, wiring, np.concatenate(starts), np.concatenate(firsts), rng, floor)
    parts = np.split(totals, np.cumsum([len(part) for part in firsts[:-1]], dtype=int))
    return [
        part.reshape(len(states), -1, runs).mean(axis=2)
        for part, (states, _, runs) in zip(parts, questions, strict=True)
    ]


@kernel
def _advance(
    wiring: Edges,
    repeats: Repeats,
    numbers: tuple[float, float, float, float, bool],
    step: Step,
    lanes: _Lanes,
    totals: Floats,
) -> int:
    """Take a step in, and close up the lanes that go on. Returns their number."""
    discount, horizon, forfeit, floor, cut = numbers
    kept = 0
    for i in range(len(step.rewards)):
        number, duration = lanes.numbers[i], step.durations[i]
        totals[number] += lanes.scales[i] * step.rewards[i]
        if step.done[i]:
            continue
        time = lanes.times[i] + duration
        scale = lanes.scales[i] * (discount if duration == 1 else discount**duration)
        if time >= horizon:
            totals[number] += scale * forfeit
            continue
        node, taken = lanes.nodes[i], lanes.taken[i] + 1
        action = wiring.actions[node]
        ended = taken >= repeats.longest[action]
        for k in range(step.observations.shape[1]):
            ended |= repeats.until[action, k] and step.observations[i, k] != 0
        if ended:
            node, taken = follow(wiring, node, step.observations[i])[0], 0
        if cut and wiring.firsts[node] == wiring.firsts[node + 1]:
            totals[number] += scale * floor
            continue
        for d in range(step.states.shape[1]):
            lanes.states[kept, d] = step.states[i, d]
        lanes.nodes[kept], lanes.actions[kept] = node, repeats.primitive[wiring.actions[node]]
        lanes.taken[kept], lanes.times[kept], lanes.scales[kept] = taken, time, scale
        lanes.numbers[kept] = number
        kept += 1
    return kept


def smoothing_variance(homes: Floats) -> Floats:
    """The variance (D,) that `nearest_moments` adds to every belief's."""
    return (BLUR * (homes[:, 0].std(axis=0) + homes[:, 1].mean(axis=0))) ** 2 + 1e-12


def nearest_moments(homes: Floats, blur: Floats, beliefs: Floats, count: int) -> Ints:
    """The rows of `homes` (H, 2, D), which are means and deviations, most like each belief's."""
    found = np.zeros((len(beliefs), min(count, len(homes))), np.int64)
    if found.size:
        _nearest(homes, blur, beliefs, found, np.full(found.shape, 1e300))
    return found


@kernel
def _nearest(homes: Floats, blur: Floats, beliefs: Floats, found: Ints, least: Floats) -> None:
    last = found.shape[1] - 1
    for b in range(len(beliefs)):
        for row in range(len(homes) - 1, -1, -1):  # of equals, the newest
            distance = 0.0
            for d in range(len(blur)):
                ours, theirs = beliefs[b, 1, d], homes[row, 1, d]
                squares = (beliefs[b, 0, d] - homes[row, 0, d]) ** 2 + (ours - theirs) ** 2
                distance += squares / (ours**2 + theirs**2 + blur[d])
                if distance >= least[b, last]:
                    break
            if distance < least[b, last]:
                place = last
                while place > 0 and least[b, place - 1] > distance:
                    least[b, place], found[b, place] = least[b, place - 1], found[b, place - 1]
                    place -= 1
                least[b, place], found[b, place] = distance, row
