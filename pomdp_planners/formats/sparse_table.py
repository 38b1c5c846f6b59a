"""This module holds a sparse table that a file fills in by statements; later ones override."""

from __future__ import annotations

import logging
from array import array
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.models.checks import LIMITS, check_size
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.memory import check_memory

logger = logging.getLogger(__name__)

ROW_ERROR = 1e-3  # a row may always be this far from 1: three times 0.333 is
ENTRY_ERROR = 5e-5  # and this much further for each entry, which may be rounded to four places
MOST_ERROR = 0.05
PIECE = 1 << 20  # rows
PAIR_BYTES, ENTRY_BYTES = 45, 36  # at the peak of reading a model, as measured
CELL_BYTES = 100  # more for an entry that is set singly, since those are sorted


def check_model_memory(pairs: int, entries: int) -> None:
    """Refuse a model of so many state-action pairs and non-zero entries, unless it fits."""
    check_memory(PAIR_BYTES * pairs + ENTRY_BYTES * entries, "reading this model")


class RowError(Exception):
    """A row is no distribution. `line` is the last one that set it, or 0 if none did."""

    def __init__(self, row: int, line: int, total: float) -> None:
        super().__init__(f"sums to {total:.6g}, not 1" if line else "is not given")
        self.row, self.line = row, line


class SparseTable:
    """A `SparseTable` keeps a whole row as a reference to a pattern, so that wildcards are cheap.

    Every method takes the statement's line, for messages.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self._pattern = np.zeros(rows, np.int32)  # pattern 0 is the empty row
        self._lines = np.zeros(rows, np.int32)
        self._cells_before = np.zeros(rows, np.int32)  # these cells came before the row's pattern
        self._counts, self._columns, self._values = array("q", [0]), array("i"), array("d")
        self._cell_keys, self._cell_values, self._cell_lines = array("q"), array("d"), array("i")

    def add_patterns(self, dense: Floats) -> Ints:
        """Store the rows of `dense` (n, columns) as patterns, and return their numbers (n,)."""
        rows, columns = np.nonzero(dense)
        return self._add(np.bincount(rows, minlength=len(dense)), columns, dense[rows, columns])

    def add_identity(self) -> Ints:
        """Store the patterns that have a single 1, and return their numbers by its column."""
        return self._add(np.ones(self.columns), np.arange(self.columns), np.ones(self.columns))

    def add_constant(self, value: float) -> Ints:
        """Store the pattern that has one value in every column, and return its number (1,)."""
        return self.add_patterns(np.full((1, self.columns), value)) if value else np.zeros(1, int)

    def set_rows(self, rows: Ints, patterns: ArrayLike, lines: ArrayLike) -> None:
        """Replace whole rows with patterns, overriding any cells that were set in them."""
        self._pattern[rows], self._lines[rows] = patterns, lines
        if self._cell_keys:
            self._cells_before[rows] = len(self._cell_keys)

    def set_cell(self, row: int, column: int, value: float, line: int) -> None:
        """Override one entry, which is much quicker than `set_cells` is for one."""
        self._cell_keys.append(row * self.columns + column)
        self._cell_values.append(value)
        self._cell_lines.append(line)

    def set_cells(self, rows: Ints, columns: ArrayLike, values: ArrayLike, line: int) -> None:
        """Override many entries. The rows, the columns and the values broadcast together."""
        count = np.broadcast(rows, columns).size
        _check_limit(len(self._cell_keys) + count)
        check_memory((ENTRY_BYTES + CELL_BYTES) * count, "reading this table")
        keys = rows * self.columns + np.asarray(columns)
        _extend(self._cell_keys, keys)
        _extend(self._cell_values, np.broadcast_to(values, keys.shape))
        _extend(self._cell_lines, np.full(keys.size, line))

    def count_entries(self) -> int:
        """Return how many entries the wildcards stand for, or refuse them if they are too many."""
        counts = np.asarray(self._counts)
        pieces = np.array_split(self._pattern, self.rows // PIECE + 1)
        entries = sum(int(counts[piece].sum()) for piece in pieces) + len(self._cell_keys)
        _check_limit(entries)
        return entries

    def matrix(self) -> sparse.csr_array:
        """Write out the patterns, and apply the cells that were set after them."""
        cell_bytes = CELL_BYTES * len(self._cell_keys)
        check_memory(ENTRY_BYTES * self.count_entries() + cell_bytes, "reading this table")
        counts = np.asarray(self._counts)
        patterns = sparse.csr_array(
            (np.asarray(self._values), np.asarray(self._columns), np.r_[0, counts.cumsum()]),
            (len(counts), self.columns),
        )
        table, keys = patterns[self._pattern], np.asarray(self._cell_keys)
        live = np.flatnonzero(np.arange(len(keys)) >= self._cells_before[keys // self.columns])
        if not len(live):
            return table
        keys, first = np.unique(keys[live[::-1]], return_index=True)
        places, values = np.divmod(keys, self.columns), np.asarray(self._cell_values)
        overridden = table.multiply(sparse.csr_array((np.ones(len(keys)), places), table.shape))
        cells = sparse.csr_array((values[live[::-1][first]], places), table.shape)
        return sparse.csr_array(table - overridden + cells)

    def check_given(self) -> None:
        """Raise `RowError` for a row that no statement has touched."""
        given = self._lines > 0
        given[np.asarray(self._cell_keys) // self.columns] = True
        if not given.all():
            raise RowError(int(given.argmin()), 0, 0.0)

    def line_of(self, row: int) -> int:
        """Return the line of the last statement that set a row, or a part of it."""
        cells = np.asarray(self._cell_keys) // self.columns == row
        return int(np.asarray(self._cell_lines)[cells].max(initial=self._lines[row]))

    def distributions(self, describe: Callable[[int], str]) -> sparse.csr_array:
        """Return the matrix with its rounding evened out. Raise `RowError` for a faulty row."""
        self.check_given()
        table = self.matrix()
        sums, counts = table.sum(axis=1), np.diff(table.indptr)
        errors = np.abs(sums - 1) - 1e-9
        allowed = np.minimum(ROW_ERROR + ENTRY_ERROR * counts, MOST_ERROR)
        if len(wrong := np.flatnonzero(~(errors <= allowed))):
            row = int(wrong[0])
            raise RowError(row, self.line_of(row), sums[row])
        if errors[worst := int(errors.argmax())] > ROW_ERROR:
            logger.warning(f"{describe(worst)} sums to {sums[worst]:.6g}; taking it as rounded")
        table.data /= sums.repeat(counts)
        return table

    def _add(self, counts: ArrayLike, columns: ArrayLike, values: Floats) -> Ints:
        _check_limit(len(self._values) + len(values))
        first = len(self._counts)
        _extend(self._counts, counts)
        _extend(self._columns, columns)
        _extend(self._values, values)
        return np.arange(first, len(self._counts))


def _check_limit(entries: int) -> None:
    """Check the count alone: asking the system for its memory at every statement would be slow."""
    if entries > LIMITS["entries"]:
        check_size("entries", entries)


def _extend(target: array[int] | array[float], values: ArrayLike) -> None:
    target.frombytes(np.asarray(values, target.typecode).tobytes())
