"""This module is the Monte Carlo backup of Bai et al. (2010), for one action at one belief."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.solvers.mcvi.particle_sets import Entries, Transition

EPSILON = 1e-9  # weight on every state, so that an impossible observation gets a fitting edge too


class Backup(NamedTuple):
    """A `Backup` is a possible new node, with its `value` at the belief that it was made for."""

    value: float
    vector: Floats  # (n,): the value at each state
    targets: Ints  # (M,): the next node for each observation
    parts: Floats  # (M,): each observation's part of the value


def back_up(transition: Transition, weights: Floats) -> Backup:
    """Choose each observation's best node, among those with values on the next particle set."""
    after, sensor = transition.after, transition.sensor
    count = len(sensor.observations)
    vector, columns, parts = transition.rewards.copy(), np.empty(count, np.int64), np.empty(count)
    scratch = np.zeros((2, len(after.states))), np.empty(len(after.nodes))
    tables = transition.chances, sensor.chances, after.values
    _back_up(*tables, weights, *scratch, vector, columns, parts)
    return Backup(float(weights @ vector), vector, after.nodes[columns], parts)


@kernel
def _back_up(
    transition: Entries,
    sensor: Entries,
    values: Floats,
    weights: Floats,
    scratch: Floats,
    scores: Floats,
    vector: Floats,
    columns: Ints,
    parts: Floats,
) -> None:
    """Choose a column of `values` for each observation, and add what follows to `vector`."""
    (origins, ends, chances), (starts, states, likelihoods) = transition, sensor
    predicted, future = scratch[0], scratch[1]
    for i in range(len(origins)):
        predicted[ends[i]] += chances[i] * (weights[origins[i]] + EPSILON)
    for row in range(len(columns)):
        for k in range(len(scores)):
            scores[k] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            weight, own = likelihoods[entry] * predicted[states[entry]], values[states[entry]]
            for k in range(len(scores)):
                scores[k] += weight * own[k]
        best = 0
        for k in range(len(scores)):
            if scores[k] > scores[best]:
                best = k
        columns[row], parts[row] = best, scores[best]
        for entry in range(starts[row], starts[row + 1]):
            future[states[entry]] += likelihoods[entry] * values[states[entry], best]
    for i in range(len(origins)):
        vector[origins[i]] += chances[i] * future[ends[i]]
