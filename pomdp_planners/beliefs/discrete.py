"""Bayes' rule over finitely many states (Spaan and Vlassis 2005, equation 1)."""

from __future__ import annotations

import numpy as np
from numba import njit

from pomdp_planners.arrays import Csr, Floats, Ints
from pomdp_planners.errors import ImpossibleObservationError, InputError
from pomdp_planners.models.tabular import Tables, TabularModel


def update(model: TabularModel, belief: Floats, action: int, observation: int) -> Floats:
    """The belief (S,) after an action and an observation."""
    for name, index, count in [
        ("action", action, model.actions),
        ("observation", observation, model.observations),
    ]:
        if not 0 <= index < count:
            raise InputError(f"{name} {index} is not among the model's {count}")
    posterior = (belief @ model.transition[action]) * model.likelihood(action, observation)
    if not (evidence := posterior.sum()) > 0:
        raise ImpossibleObservationError(
            f"observation {observation} cannot follow action {action} from this belief"
        )
    return posterior / evidence


# Kernels hold a belief sparsely, as its states and their weights.


@njit(cache=True)
def predict(
    tables: Tables, states: Ints, weights: Floats, action: int, scratch: Floats
) -> tuple[Ints, Floats]:
    """The belief after an action. `scratch` (S,) is all zeros before and after."""
    starts, columns, values = tables.transition
    reached, count = np.empty(len(scratch), np.int32), 0
    for i in range(len(states)):
        row = action * len(scratch) + states[i]
        for entry in range(starts[row], starts[row + 1]):
            mass = weights[i] * values[entry]
            if mass > 0 and scratch[columns[entry]] == 0:
                reached[count] = columns[entry]
                count += 1
            scratch[columns[entry]] += mass
    predicted = np.empty(count)
    for i in range(count):
        predicted[i], scratch[reached[i]] = scratch[reached[i]], 0.0
    return reached[:count], predicted


@njit(cache=True)
def draw(table: Csr, row: int, uniform: float) -> int:
    """The column of a row of probabilities on which a uniform number falls."""
    starts, columns, values = table
    for entry in range(starts[row], starts[row + 1] - 1):
        uniform -= values[entry]
        if uniform < 0:
            return columns[entry]
    return columns[starts[row + 1] - 1]


@njit(cache=True)
def sample_step(
    tables: Tables,
    state: int,
    states: Ints,
    weights: Floats,
    action: int,
    rng: np.random.Generator,
    scratch: Floats,
) -> tuple[int, Ints, Floats]:
    """Draw the next state and its observation; return that state and the updated belief."""
    block = tables.sensor[action] * len(scratch)
    state = draw(tables.transition, action * len(scratch) + state, rng.random())
    seen = draw(tables.observation, block + state, rng.random())
    states, weights = predict(tables, states, weights, action, scratch)
    starts, columns, values = tables.observation
    count, evidence = 0, 0.0
    for i in range(len(states)):
        for entry in range(starts[block + states[i]], starts[block + states[i] + 1]):
            if columns[entry] == seen:
                states[count], weights[count] = states[i], weights[i] * values[entry]
                evidence += weights[count]
                count += 1
                break
    for i in range(count):
        weights[i] /= evidence
    return state, states[:count], weights[:count]
