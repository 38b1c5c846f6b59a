"""This module projects rows of numbers onto the probability simplex."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel


def project(rows: Floats) -> Floats:
    """Return the nearest probability distribution to each row, along the last axis."""
    flat = np.array(rows, float, order="C").reshape(-1, rows.shape[-1])
    _project(flat)
    return flat.reshape(rows.shape)


@kernel
def _project(rows: Floats) -> None:
    """Raise a level until what is above it sums to 1, which is Michelot's (1986) method."""
    for number in range(len(rows)):
        row, level, count = rows[number], -np.inf, 0
        while True:
            total, above = 0.0, 0
            for value in row:
                if value > level:
                    total, above = total + value, above + 1
            if above == count:
                break
            level, count = max(level, (total - 1) / above), above
        for i in range(len(row)):
            row[i] = max(row[i] - level, 0.0)
