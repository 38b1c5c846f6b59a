"""This module computes the tighter informed bound (Krale et al. 2025).

The fast informed bound acts as if each state will be seen one step late, and this one two steps
late. It needs the values of the beliefs that one action and observation lead to from each state.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Ints, as_csr, row_entries
from pomdp_planners.numerics.kernels import Threads, kernel

MOST_VALUES = 4_000_000  # S * A * A * O
MOST_ENTRIES = 1_000_000  # of the beliefs
MOST_PRODUCTS = 400_000_000  # in one step


def is_worthwhile(model: TabularModel) -> bool:
    """Say whether the bound is cheap. With certain moves it equals the fast informed bound."""
    width, moves = model.actions**2 * model.observations, len(model.tables.transition[1])
    if model.states * width > MOST_VALUES or moves == model.states * model.actions:
        return False
    pairs = zip(model.transition, model.observation, strict=True)
    entries = sum(int(np.diff(sensor.indptr)[table.indices].sum()) for table, sensor in pairs)
    return entries <= min(MOST_ENTRIES, MOST_PRODUCTS / width)


class TighterInformedBound:
    """This approaches the bound from the upper bound `informed` (S, A). Every step is a bound.

    `values[s, b, a, o]` is the chance of observation o after action a in state s, times the value
    of then taking action b.
    """

    def __init__(self, model: TabularModel, informed: Floats, threads: Threads) -> None:
        self._model, self._threads = model, threads
        self._origins, beliefs = _one_step_beliefs(model)
        self._beliefs, self._chances = as_csr(beliefs), beliefs.sum(axis=1)[:, None]
        self.values = np.zeros((model.states, model.actions, model.actions, model.observations))
        self._store(beliefs @ informed)
        self.step_work = (beliefs.nnz + 2 * len(self._chances)) * (self.values[0].size // 4 + 10)
        self.step_work += 20 * self._rows.size

    def action_values(self, beliefs: sparse.csr_array) -> Floats:
        """Return the bound (n, A) on each action's value at n beliefs."""
        found = np.empty((beliefs.shape[0], self._model.actions))
        self._back_up(as_csr(beliefs), found)
        return found

    def step(self) -> None:
        """Back up every value once."""
        new, discount = np.empty_like(self._rows), self._model.discount
        self._back_up(self._beliefs, new)
        if discount < 1:  # MacQueen's extrapolation
            change = ((new - self._rows) / self._chances).max()
            new += min(change, 0) * discount / (1 - discount) * self._chances
        self._store(np.minimum(new, self._rows))

    def _store(self, rows: Floats) -> None:
        self._rows, (states, actions, observations) = rows, self._origins
        self.values[states, :, actions, observations] = rows

    def _back_up(self, beliefs: Csr, found: Floats) -> None:
        flat = self.values.reshape(len(self.values), -1)
        count = self._threads.count if len(beliefs[1]) * flat.shape[1] > 10**6 else 1
        ends = np.linspace(0, len(found), count + 1).astype(int)

        def run(share: int) -> None:
            sums, (first, last) = np.empty(flat.shape[1]), ends[share : share + 2]
            _back_up_rows(self._model.tables, flat, beliefs, first, last, sums, found)

        self._threads.map(run, range(count))


def _one_step_beliefs(model: TabularModel) -> tuple[tuple[Ints, ...], sparse.csr_array]:
    """Return each (state, action, observation) that can occur, and its belief times its chance."""
    shape, keys, ends, weights = (model.states, model.actions, model.observations), [], [], []
    for action, table in enumerate(model.transition):
        moves = table.tocoo()
        move, seen, likelihoods = row_entries(model.observation[action], moves.col)
        keys.append(np.ravel_multi_index((moves.row[move], action, seen), shape))
        ends.append(moves.col[move])
        weights.append((moves.data[move] * likelihoods).clip(1e-300))
    distinct, rows = np.unique(np.concatenate(keys), return_inverse=True)
    entries = np.concatenate(weights), (rows, np.concatenate(ends))
    return np.unravel_index(distinct, shape), sparse.csr_array(entries, (len(distinct), shape[0]))


@kernel
def successor_bounds(
    values: Floats, states: Ints, weights: Floats, width: int, sums: Floats
) -> None:
    """Put in `sums[a * O + o]` the bound after action a and observation o, times their chance.

    `values` is the bound's table with a row for each state, and `width` is A * O.
    """
    for i in range(len(sums)):
        sums[i] = 0.0
    for entry in range(len(states)):
        row, weight = values[states[entry]], weights[entry]
        for i in range(len(sums)):
            sums[i] += weight * row[i]
    for first in range(width, len(sums), width):
        other = sums[first : first + width]
        for i in range(width):
            sums[i] = other[i] if other[i] > sums[i] else sums[i]


@kernel
def _back_up_rows(
    tables: Tables, values: Floats, beliefs: Csr, first: int, last: int, sums: Floats, found: Floats
) -> None:
    starts, columns, chances = beliefs
    actions, observations = len(tables.sensor), tables.observations
    for row in range(first, last):
        low, high = starts[row], starts[row + 1]
        states, weights = columns[low:high], chances[low:high]
        successor_bounds(values, states, weights, actions * observations, sums)
        for action in range(actions):
            value, after = 0.0, sums[action * observations :]
            for observation in range(observations):
                value += tables.discount * after[observation]
            for i in range(len(states)):
                value += weights[i] * tables.reward[action, states[i]]
            found[row, action] = value
