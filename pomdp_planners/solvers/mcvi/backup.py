"""The Monte Carlo backup (Bai et al. 2010): an action's best node for each observation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.solvers.mcvi.clouds import Entries, Move

TRACE = 1e-9  # weight on every state, so that an impossible observation gets a fitting edge too


class Backup(NamedTuple):
    value: float
    vector: Floats  # (n,): the value at each state
    targets: Ints  # (M,)
    worths: Floats  # (M,): each observation's part of the value


def back_up(move: Move, weights: Floats) -> Backup:
    """Among the nodes that have values on the move's cloud."""
    cloud, count = move.cloud, len(move.sensor.observations)
    vector, columns, worths = move.rewards.copy(), np.empty(count, np.int64), np.empty(count)
    room = np.zeros((2, len(cloud.states))), np.empty(len(cloud.nodes))
    _back_up(move.flow, move.sensor.chances, cloud.values, weights, *room, vector, columns, worths)
    return Backup(float(weights @ vector), vector, cloud.nodes[columns], worths)


@kernel
def _back_up(
    flow: Entries,
    sensor: Entries,
    values: Floats,
    weights: Floats,
    room: Floats,
    scores: Floats,
    vector: Floats,
    columns: Ints,
    worths: Floats,
) -> None:
    """Choose a column of `values` for each observation, and add what follows to `vector`."""
    (origins, ends, chances), (starts, states, fits) = flow, sensor
    carried, future = room[0], room[1]
    for i in range(len(origins)):
        carried[ends[i]] += chances[i] * (weights[origins[i]] + TRACE)
    for row in range(len(columns)):
        for k in range(len(scores)):
            scores[k] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            weight, own = fits[entry] * carried[states[entry]], values[states[entry]]
            for k in range(len(scores)):
                scores[k] += weight * own[k]
        best = 0
        for k in range(len(scores)):
            if scores[k] > scores[best]:
                best = k
        columns[row], worths[row] = best, scores[best]
        for entry in range(starts[row], starts[row + 1]):
            future[states[entry]] += fits[entry] * values[states[entry], best]
    for i in range(len(origins)):
        vector[origins[i]] += chances[i] * future[ends[i]]
