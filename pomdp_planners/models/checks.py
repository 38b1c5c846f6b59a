"""This module checks a user's arrays, tables and sizes. A message names the one at fault."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.labels import Labels
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.memory import check_memory

ROW_TOLERANCE = 1e-6
LARGEST_REWARD = 1e25  # values are compared in single precision, which ends at 3e38
LIMITS = {  # of a model's size, which is checked before anything of that size is made
    "states": 2_000_000,
    "actions": 100_000,
    "observations": 1_000_000,
    "state-action pairs": 50_000_000,
    "entries": 100_000_000,  # the non-zero ones of the transition or the observation tables
}
BYTES = {"states": 100, "entries": 24}  # that each takes at least, with its name or its copies


def as_numbers(given: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    """Return a copy as an array of floats, which must have the `shape` if one is given."""
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from error
    if shape is not None and numbers.shape != shape:
        raise InputError(f"{name} has the shape {numbers.shape}, not {shape}")
    return numbers


def as_result(given: ArrayLike, name: str) -> Floats:
    """Return a user's function's result as the kernels take it, copying it only if need be."""
    if isinstance(given, np.ndarray) and given.dtype == float and given.flags.carray:
        return given
    return np.ascontiguousarray(as_numbers(given, name))


def check_distribution(given: ArrayLike, size: int, name: str) -> Floats:
    """Return a normalised copy of a probability distribution of this size."""
    checked = as_numbers(given, name, (size,))
    if not (checked.min() >= 0 and abs(checked.sum() - 1) <= ROW_TOLERANCE):
        raise InputError(f"{name} must be non-negative and sum to 1, not to {checked.sum():g}")
    return checked / checked.sum()


def check_rewards(reward: Floats, states: Labels, actions: Labels) -> None:
    """Refuse rewards (S, A) that are NaN or too large, naming the state and the action."""
    if len(wrong := np.argwhere(~(np.abs(reward) <= LARGEST_REWARD))):
        state, action = wrong[0]
        raise InputError(
            f"reward of action {actions[action]!r}, state {states[state]!r}: "
            f"{reward[state, action]:g} is not a number within {LARGEST_REWARD:g} of 0"
        )


def check_tables(
    name: str, given: Any, states: Labels, actions: Labels, columns: int | None
) -> tuple[sparse.csr_array, ...]:
    """Return checked, sparse copies of a table for each action. Shared tables stay shared."""
    given = list(given)  # keeps each table alive, so that ids stay distinct
    if len(given) != len(actions):
        raise InputError(f"{name} has {len(given)} tables for {len(actions)} actions")
    checked: dict[int, sparse.csr_array] = {}
    for action, raw in zip(actions, given, strict=True):
        if id(raw) not in checked:
            table = _check_table(f"{name} of action {action!r}", raw, states, columns)
            checked[id(raw)], columns = table, table.shape[1]
    return tuple(checked[id(raw)] for raw in given)


def _check_table(where: str, raw: Any, states: Labels, columns: int | None) -> sparse.csr_array:
    raw = raw if sparse.issparse(raw) else as_numbers(raw, where)
    if raw.ndim != 2:
        raise InputError(f"{where} must have rows and columns")
    if raw.shape != (shape := (len(states), columns or raw.shape[1])):
        raise InputError(f"{where} has the shape {raw.shape}, not {shape}")
    table = sparse.csr_array(raw, dtype=float, copy=True)
    table.sum_duplicates()
    table.eliminate_zeros()
    if len(negative := np.flatnonzero(table.data < 0)):
        row = int(np.searchsorted(table.indptr, negative[0], side="right")) - 1
        raise InputError(f"{where}, state {states[row]!r}: a probability is negative")
    sums = table.sum(axis=1)
    if len(wrong := np.flatnonzero(~(np.abs(sums - 1) <= ROW_TOLERANCE))):
        raise InputError(
            f"{where}, state {states[wrong[0]]!r}: the row sums to {sums[wrong[0]]:.7g}"
        )
    table.data /= sums.repeat(np.diff(table.indptr))
    return table


def as_finite(given: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    """Return a copy as an array of floats, as `as_numbers` does, and refuse NaN and infinity."""
    if not np.isfinite(checked := as_numbers(given, name, shape)).all():
        raise InputError(f"{name} must be finite")
    return checked


def check_size(what: str, count: int) -> None:
    """Raise an `InputError` if there are more of `what` than `LIMITS` or the memory allows."""
    if count > LIMITS[what]:
        raise InputError(f"{count:,} {what} are more than the limit of {LIMITS[what]:,}")
    check_memory(BYTES.get(what, 0) * count, f"holding {count:,} {what}")
