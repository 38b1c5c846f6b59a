"""Array types, and content hashes of arrays."""

from __future__ import annotations

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# A sparse matrix as the compiled kernels take it: row starts, columns, values.
Csr: TypeAlias = tuple[Ints, Ints, Floats]


def as_csr(matrix: sparse.csr_array) -> Csr:
    """The matrix's arrays in fixed types, so that each kernel is compiled once."""
    return (
        matrix.indptr.astype(np.int64, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data.astype(np.float64, copy=False),
    )


def fingerprint(*parts: object) -> str:
    """A hash of arrays, sparse matrices and anything with a stable `repr`."""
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
