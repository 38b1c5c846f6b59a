"""This module writes forbidden actions and terminal states into a model's tables.

A forbidden action gets a finite penalty, so that kernels need to know nothing of it, and so that a
state of probability 0 adds 0 to a belief's value.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.errors import InputError, located
from pomdp_planners.models.checks import LARGEST_REWARD, as_numbers
from pomdp_planners.models.labels import Labels
from pomdp_planners.numerics.arrays import Floats, Mask

PENALTY = 1e6  # times the most by which the values of two plans can differ
SUSPECT = 10  # a value so many times lower than other rewards can add up to has a penalty in it
GAP = 1e4  # a loss that is so many times any smaller reward is a penalty, and sets no tolerance


def terminal_mask(terminal: Iterable[Hashable] | None, states: Labels) -> Mask:
    """Return the mask (S,) of terminal states, which are given by name or as a mask."""
    mask = np.zeros(len(states), bool)
    if terminal is None:
        return mask
    if isinstance(terminal, str) or not isinstance(terminal, Iterable):
        raise InputError(f"terminal must list states, as in [{terminal!r}]")
    given = list(terminal)
    if len(given) == len(states) and all(isinstance(each, bool | np.bool_) for each in given):
        return np.array(given)
    with located("terminal"):
        mask[[states.index(name) for name in given]] = True
    return mask


def allowed_mask(given: ArrayLike | None, reward: Floats, ended: Mask, states: Labels) -> Mask:
    """Return the pairs (S, A) that neither the mask nor a reward of minus infinity forbids."""
    allowed = reward != -np.inf
    if given is not None:
        allowed &= as_numbers(given, "allowed", reward.shape) != 0
    allowed[ended] = True
    if len(stuck := np.flatnonzero(~allowed.any(axis=1))):
        raise InputError(
            f"the state {states[stuck[0]]!r} allows no action; if runs end there, make it terminal"
        )
    return allowed


def with_rows_staying(tables: Iterable[Any], ended: Mask, allowed: Mask) -> list[Any]:
    """Return transition tables in which terminal states stay put, as do empty forbidden rows.

    A table of the wrong shape is left for the checks to refuse.
    """
    tables = list(tables)
    for action, raw in enumerate(tables[: allowed.shape[1]]):
        if not ended.any() and allowed[:, action].all():
            continue
        table = raw if sparse.issparse(raw) else as_numbers(raw, "transition")
        if table.shape == (len(ended), len(ended)):
            table = sparse.csr_array(table, dtype=float, copy=True)
            staying = ended | (~allowed[:, action] & ~(table.sum(axis=1) > 0))
            table.data[staying.repeat(np.diff(table.indptr))] = 0
            tables[action] = table + sparse.csr_array(sparse.diags(1.0 * staying))
    return tables


def penalty(reward: Floats, steps: float) -> float:
    """Return the reward of a forbidden action, in a model with these others and so many steps."""
    span = max(reward.max(), 0) - min(reward.min(), 0)
    return -min(PENALTY * (span or 1.0) * steps, LARGEST_REWARD)


def magnitudes(reward: Floats) -> Floats:
    """Return the rewards' sizes (S, A), with 0 for penalties that no good policy will incur."""
    sizes = np.abs(reward)
    unavoidable = np.abs(reward.max(axis=1)).max()
    if sizes.max() >= GAP * unavoidable:
        levels = np.unique(sizes[(sizes >= unavoidable) & (sizes > 0)])
        if len(gaps := np.flatnonzero(levels[1:] >= GAP * levels[:-1])):
            sizes[sizes > levels[gaps[0]]] = 0
    return sizes


def expected_rewards(
    reward: Floats, transition: Sequence[sparse.csr_array], observation: Sequence[sparse.csr_array]
) -> Floats:
    """Return the means (S, A) of rewards (S, A, S) or (S, A, S, O) over what can happen."""
    means = np.empty(reward.shape[:2])
    for action, (table, sensor) in enumerate(zip(transition, observation, strict=True)):
        moves = table.tocoo()
        gains = reward[moves.row, action, moves.col]
        if reward.ndim == 4:
            chances = sensor[moves.col].toarray()
            gains = (np.where(chances > 0, gains, 0) * chances).sum(axis=1)
        means[:, action] = np.bincount(moves.row, moves.data * gains, len(means))
    return means
