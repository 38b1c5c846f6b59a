"""Finite differences, which stand in for a model's derivatives or check them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats

NUDGE = 1e-4  # of central differences
AGREEMENT = 1e-4  # between them and a supplied derivative, as a part of its size


def differences(function: Callable[..., Floats], states: Floats, *rest: Floats) -> Floats:
    """The Jacobians (n, k, D) by `states` (n, D) of a function that gives (n, k)."""
    count, size = states.shape
    nudged = states[:, None] + NUDGE * np.vstack([np.eye(size), -np.eye(size)])
    values = function(nudged.reshape(-1, size), *(part.repeat(2 * size, axis=0) for part in rest))
    ahead, behind = values.reshape(count, 2, size, -1).transpose(1, 0, 3, 2)
    return np.ascontiguousarray((ahead - behind) / (2 * NUDGE))


def check_agreement(name: str, supplied: Floats, estimated: Floats, states: Floats) -> None:
    errors = np.abs(estimated - supplied)
    if errors.max() > AGREEMENT * max(np.abs(estimated).max(), 1e-3):
        row, *entry = np.unravel_index(errors.argmax(), errors.shape)
        raise InputError(
            f"{name} is off by {errors.max():.3g} in entry {list(map(int, entry))} at "
            f"{states[row]}, against finite differences"
        )
