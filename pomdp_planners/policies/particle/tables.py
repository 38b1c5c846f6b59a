"""This module keeps the values of a graph's nodes at states that recur, to spare simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import keys_of
from pomdp_planners.numerics.arrays import Floats, Ints, positions_in


class ValueTable(NamedTuple):
    """A `ValueTable` holds the value of each of k nodes at each of n states."""

    states: Floats  # (n, D), in the order of their keys
    nodes: Ints  # (k,)
    values: Floats  # (n, k)


class TableIndex:
    """A `TableIndex` finds the table that holds a belief's states, by their hashes."""

    def __init__(self, tables: Sequence[ValueTable]) -> None:
        self._tables, self._keys = tables, [keys_of(table.states) for table in tables]
        every = np.concatenate([np.zeros(0, np.int64), *self._keys])
        order, owners = every.argsort(), np.arange(len(tables)).repeat(list(map(len, self._keys)))
        self._every, self._owners = every[order], owners[order]

    def covering(self, states: Floats) -> tuple[ValueTable, Ints] | None:
        """Return a table that holds all these states, with their rows in it, if there is one."""
        if not self._tables:
            return None
        wanted = keys_of(states)
        first, last = (self._every.searchsorted(wanted[0], side) for side in ("left", "right"))
        for number in self._owners[first:last]:
            if (rows := positions_in(self._keys[number], wanted)) is not None:
                return self._tables[number], rows
        return None


def packed(tables: Sequence[ValueTable], dimensions: int) -> dict[str, Any]:
    """Return any number of tables as four arrays, for a file."""
    return {
        "shapes": np.array([table.values.shape for table in tables], int).reshape(-1, 2),
        "states": np.concatenate([np.zeros((0, dimensions)), *(table.states for table in tables)]),
        "nodes": np.concatenate([np.zeros(0, int), *(table.nodes for table in tables)]),
        "values": np.concatenate([np.zeros(0, "f"), *(table.values.ravel() for table in tables)]),
    }


def unpacked(arrays: Mapping[str, Any]) -> list[ValueTable]:
    """Return the tables that `packed` made these arrays from."""
    shapes = arrays["shapes"]
    sizes = {"states": shapes[:, 0], "nodes": shapes[:, 1], "values": shapes.prod(axis=1)}
    states, nodes, values = (np.split(arrays[name], sizes[name].cumsum()) for name in sizes)
    return [
        ValueTable(states[i].astype(float), nodes[i], values[i].reshape(shape))
        for i, shape in enumerate(shapes)
    ]
