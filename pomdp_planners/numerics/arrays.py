"""This module holds array types, small operations on arrays, and their content hashes."""

from __future__ import annotations

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator
# A sparse matrix as the compiled kernels take it: row starts, columns, values.
Csr: TypeAlias = tuple[Ints, Ints, Floats]


def as_csr(matrix: sparse.csr_array) -> Csr:
    """Return the matrix's arrays in fixed types, so that each kernel is compiled once.

    Unsigned indices spare the kernels a test for negative ones.
    """
    return (
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data.astype(np.float64, copy=False),
    )


def sums_by(numbers: Ints, values: Floats, size: int = 0) -> Floats:
    """Return, for each number, the sum of the values that have it."""
    return np.bincount(numbers, values, size).astype(float, copy=False)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Return the runs `start, start + 1, ...` of these lengths, one after another."""
    ends = np.cumsum(counts, dtype=np.int64)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)


def positions_in(keys: Ints, wanted: Ints) -> Ints | None:
    """Return where each of `wanted` stands among the sorted `keys`, or None if one is missing."""
    positions = keys.searchsorted(wanted) % len(keys)
    return positions if np.array_equal(keys[positions], wanted) else None


def row_entries(matrix: sparse.csr_array, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the entries of some rows: each one's position in `rows`, its column and its value."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    entries = ranges(starts, counts)
    return np.arange(len(rows)).repeat(counts), matrix.indices[entries], matrix.data[entries]


def fingerprint(*parts: object) -> str:
    """Return a hash of arrays, sparse matrices and anything with a stable `repr`."""
    sha = hashlib.sha256()
    for part in parts:
        if sparse.issparse(part):
            sha.update(fingerprint(*as_csr(part)).encode())
        elif isinstance(part, np.ndarray):
            sha.update(repr((part.shape, part.dtype.str)).encode())
            sha.update(np.ascontiguousarray(part).tobytes())
        else:
            sha.update(repr(part).encode())
    return sha.hexdigest()[:32]
