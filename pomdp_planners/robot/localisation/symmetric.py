"""This module keeps symmetric 3 by 3 matrices in registers, as (xx, xy, xt, yy, yt, tt)."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel

Symmetric: TypeAlias = tuple[float, float, float, float, float, float]
Triple: TypeAlias = tuple[float, float, float]

PACKED = np.triu_indices(3)
UNPACKED = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@kernel
def read(row: Floats, at: int) -> Symmetric:
    """Return the matrix that is packed in the six entries of `row` from `at` on."""
    return row[at], row[at + 1], row[at + 2], row[at + 3], row[at + 4], row[at + 5]


@kernel
def plus(a: Symmetric, factor: float, b: Symmetric) -> Symmetric:
    """Return a + factor b."""
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
        a[5] + factor * b[5],
    )


@kernel
def outer(v: Triple) -> Symmetric:
    """Return the outer product v v'."""
    return v[0] * v[0], v[0] * v[1], v[0] * v[2], v[1] * v[1], v[1] * v[2], v[2] * v[2]


@kernel
def times(m: Symmetric, v: Triple) -> Triple:
    """Return the product m v."""
    return (
        m[0] * v[0] + m[1] * v[1] + m[2] * v[2],
        m[1] * v[0] + m[3] * v[1] + m[4] * v[2],
        m[2] * v[0] + m[4] * v[1] + m[5] * v[2],
    )


@kernel
def square(m: Symmetric, v: Triple) -> float:
    """Return the quadratic form v' m v."""
    x, y, t = times(m, v)
    return x * v[0] + y * v[1] + t * v[2]


@kernel
def inverse(m: Symmetric) -> Symmetric:
    """Return the inverse of a regular matrix, by its cofactors."""
    a, b, c, d, e, f = m
    first, second, third = d * f - e * e, c * e - b * f, b * e - c * d
    cofactors = first, second, third, a * f - c * c, b * c - a * e, a * d - b * b
    return plus((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 1 / (a * first + b * second + c * third), cofactors)
