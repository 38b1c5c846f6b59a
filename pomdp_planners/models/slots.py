"""This module says which entries of a covariance a plan keeps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Ints


def covariance_slots(blocks: str | Sequence[Sequence[int]], size: int, isotropic: bool) -> Ints:
    """Return (D, D): which number of a belief holds each covariance entry, or -1 for none."""
    named: dict[str, Sequence[Sequence[int]]] = {
        "full": [range(size)],
        "diagonal": [[d] for d in range(size)],
    }
    groups = named.get(blocks, []) if isinstance(blocks, str) else blocks
    if sorted(d for group in groups for d in group) != list(range(size)):
        raise InputError("covariance must be full, diagonal, or lists with each dimension once")
    slots = np.full((size, size), -1)
    for group in map(list, groups):
        if isotropic:
            slots[group, group] = slots.max() + 1
        else:
            for i, j in combinations_with_replacement(group, 2):
                slots[i, j] = slots[j, i] = slots.max() + 1
    return slots
