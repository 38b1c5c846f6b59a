"""This module has kernels for tiny matrices, where calling LAPACK would cost more than the work."""

from __future__ import annotations

import math

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel

TINY = 1e-300


@kernel
def factorise(matrix: Floats) -> float:
    """Overwrite the lower triangle with Cholesky's factor, and return the factor's determinant."""
    determinant = 1.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(rest, TINY)) if i == j else rest / matrix[j, j]
        determinant *= matrix[i, i]
    return determinant


@kernel
def whiten(factor: Floats, vector: Floats) -> float:
    """Divide a vector by a lower factor, in place, and return its new squared length."""
    squares = 0.0
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
        squares += vector[i] ** 2
    return squares


@kernel
def solve(factor: Floats, vector: Floats) -> float:
    """Divide a vector v by the factorised matrix M, in place, and return v' M^-1 v."""
    squares = whiten(factor, vector)
    for i in range(len(vector) - 1, -1, -1):
        for k in range(i + 1, len(vector)):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]
    return squares


@kernel
def invert(factor: Floats, inverse: Floats) -> None:
    """Write the inverse of the factorised matrix."""
    for i in range(len(factor)):
        for j in range(len(factor)):
            inverse[i, j] = i == j
        solve(factor, inverse[i])
