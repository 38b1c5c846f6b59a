"""This module applies Bayes' rule to finitely many states (Spaan and Vlassis 2005, equation 1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.errors import ImpossibleObservationError, InputError
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Ints
from pomdp_planners.numerics.kernels import int64, kernel, uint32

TINY = 1e-30  # a smaller weight is dropped: it would be a slow denormal in single precision


def update(model: TabularModel, belief: Floats, action: int, observation: int) -> Floats:
    """Return the belief (S,) after an action and an observation, both given by position."""
    for name, index, count in [
        ("action", action, model.actions),
        ("observation", observation, model.observations),
    ]:
        if not 0 <= index < count:
            raise InputError(f"{name} {index} is not among the model's {count}")
    posterior = (belief @ model.transition[action]) * model.likelihood(action, observation)
    if not (evidence := posterior.sum()) > 0:
        raise ImpossibleObservationError(
            f"observation {model.observation_names[observation]!r} cannot follow action "
            f"{model.action_names[action]!r} from this belief"
        )
    return posterior / evidence


class Sparse(NamedTuple):
    """This is room for a belief in a kernel: its first so many `states`, with their `weights`."""

    states: Ints
    weights: Floats
    dense: Floats  # (S,), zeros between uses


def make_sparse(size: int) -> Sparse:
    """Allocate room for any belief over `size` states."""
    return Sparse(np.empty(size + 1, np.uint32), np.empty(size), np.zeros(size))


@kernel
def predict(tables: Tables, states: Ints, weights: Floats, action: int, out: Sparse) -> int:
    """Write the predicted belief to `out`, which must not hold the old one. Return its length."""
    starts, columns, values = tables.transition
    rows, reached, dense = starts[action * tables.states :], out.states, out.dense
    count = uint32(0)
    for i in range(len(states)):
        for entry in range(rows[states[i]], rows[states[i] + 1]):
            before = dense[columns[entry]]
            reached[count] = columns[entry]
            dense[columns[entry]] = before + max(weights[i] * values[entry], 1e-300)
            count = uint32(count + (before == 0))
    for i in range(count):
        out.weights[i], dense[reached[i]] = dense[reached[i]], 0.0
    return count


@kernel
def draw(table: Csr, row: int, uniform: float) -> int:
    """Return the column of a row of probabilities on which a uniform number falls."""
    starts, columns, values = table
    for entry in range(starts[row], starts[row + 1] - 1):
        uniform -= values[entry]
        if uniform < 0:
            return int64(columns[entry])
    return int64(columns[starts[row + 1] - 1])


@kernel
def load(beliefs: Csr, row: int, out: Sparse) -> int:
    """Copy a row to `out` as a normalised belief, and return its length."""
    starts, columns, values = beliefs
    first, count, total = starts[row], int64(starts[row + 1]) - starts[row], 0.0
    for i in range(count):
        total += values[first + i]
    for i in range(count):
        out.states[i], out.weights[i] = columns[first + i], values[first + i] / total
    return count


@kernel
def sample_step(
    tables: Tables,
    state: int,
    belief: Sparse,
    count: int,
    action: int,
    rng: np.random.Generator,
    predicted: Sparse,
) -> tuple[int, int]:
    """Draw the next state and its observation, and update the belief.

    Returns that state and the belief's new length.
    """
    sensor = tables.sensor[action] * tables.states
    state = draw(tables.transition, action * tables.states + state, rng.random())
    seen = draw(tables.observation, sensor + state, rng.random())
    reached = predict(tables, belief.states[:count], belief.weights[:count], action, predicted)
    starts, columns, values = tables.observation
    count, evidence = 0, 0.0
    for i in range(reached):
        end = predicted.states[i]
        low, high = int64(starts[sensor + end]), int64(starts[sensor + end + 1])
        entry = low + seen if high - low == tables.observations else low
        while entry < high and columns[entry] < seen:
            entry += 1
        if entry < high and columns[entry] == seen:
            weight = predicted.weights[i] * values[entry]
            if weight > TINY or end == state:
                belief.states[count], belief.weights[count] = end, max(weight, TINY)
                evidence += belief.weights[count]
                count += 1
    for i in range(count):
        belief.weights[i] /= evidence
    return state, count
