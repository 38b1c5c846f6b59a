"""This module serves mixed observability, where a part of the state is known (Ong et al. 2010)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pomdp_planners.numerics.arrays import Ints, row_entries


def stays_known(
    visible: Ints, transition: Sequence[sparse.csr_array], observation: Sequence[sparse.csr_array]
) -> bool:
    """Return whether the visible part, action and observation always tell the next visible part."""
    states = np.arange(len(visible))
    grouping = sparse.csr_array((np.ones(len(visible)), (visible, states)))
    for moves, sensor in zip(transition, observation, strict=True):
        reached = (grouping @ moves).tocoo()
        source, seen, _ = row_entries(sensor, reached.col)
        cases = reached.row[source].astype(np.int64) * sensor.shape[1] + seen
        order = np.argsort(cases, kind="stable")
        following = visible[reached.col[source[order]]]
        if ((np.diff(cases[order]) == 0) & (np.diff(following) != 0)).any():
            return False
    return True


def with_visible_observed(table: sparse.csr_array, visible: Ints) -> sparse.csr_array:
    """Return an observation table (S, X * O) whose column `x * O + o` also tells the visible x."""
    states, count = table.shape
    columns = visible.repeat(np.diff(table.indptr)) * count + table.indices
    shape = (states, (visible.max() + 1) * count)
    return sparse.csr_array((table.data, columns, table.indptr), shape)
