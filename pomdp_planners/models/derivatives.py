"""This module takes finite differences, which stand in for a model's derivatives or check them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats

STEP = 1e-4  # of central differences
AGREEMENT = 1e-4  # between them and a supplied derivative, as a part of its size


def differences(function: Callable[..., Floats], states: Floats, *fixed: Floats) -> Floats:
    """Return the Jacobians (n, k, D) by `states` (n, D) of `function(states, *fixed)` (n, k)."""
    count, size = states.shape
    shifted = states[:, None] + STEP * np.vstack([np.eye(size), -np.eye(size)])
    values = function(shifted.reshape(-1, size), *(row.repeat(2 * size, axis=0) for row in fixed))
    ahead, behind = values.reshape(count, 2, size, -1).transpose(1, 0, 3, 2)
    return np.ascontiguousarray((ahead - behind) / (2 * STEP))


def check_agreement(name: str, supplied: Floats, estimated: Floats, states: Floats) -> None:
    """Raise an `InputError` that locates the worst entry, if a supplied derivative is wrong."""
    errors = np.abs(estimated - supplied)
    if errors.max() > AGREEMENT * max(np.abs(estimated).max(), 1e-3):
        row, *entry = np.unravel_index(errors.argmax(), errors.shape)
        raise InputError(
            f"{name} is off by {errors.max():.3g} in entry {list(map(int, entry))} at "
            f"{states[row]}, against finite differences"
        )
