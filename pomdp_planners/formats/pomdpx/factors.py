"""This module reads the factors of a POMDPX file: its tables of probabilities and of rewards."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, located, suggest
from pomdp_planners.formats.pomdpx.numbers import numbers_in
from pomdp_planners.formats.pomdpx.variables import (
    Variable,
    check_size_at,
    join,
    size_of,
    split,
)
from pomdp_planners.formats.sparse_table import RowError, SparseTable, check_model_memory
from pomdp_planners.formats.xml_files import Element
from pomdp_planners.numerics.arrays import Floats, Ints

SILENT_ERROR = 1e-6  # APPL warns of a sum that is further from 1


@dataclass(frozen=True)
class Factor:
    """A `Factor` has a row for each value of its parents. A reward has no children: one column."""

    parents: list[Variable]
    children: list[Variable]
    table: sparse.csr_array
    element: Element


def read_conditional(
    element: Element,
    children: Mapping[str, Variable],
    parents: Mapping[str, Variable],
    *,
    rescale: bool,
    previous: Mapping[Variable, Variable],
) -> Factor:
    """Read a factor of probabilities.

    Args:
        children, parents: the variables that its section allows as such, by name.
        rescale: whether a row with any sum is taken, with a warning, or only one that is rounded.
        previous: for a state variable, the same one a step earlier.
    """
    own = _listed(element.first("Var"), children)
    given, table = _read_table(element, own, parents, "ProbTable")

    def describe(row: int) -> str:
        values = split(given, np.array(row))
        case = ", ".join(f"{v.name}={v.values[values[v]]}" for v in given)
        return f"p({' '.join(v.name for v in own)}{' | ' if case else ''}{case})"

    try:
        with located(element.where):
            if not rescale:
                matrix = table.distributions(lambda row: f"{element.path}: {describe(row)}")
                return Factor(given, own, matrix, element)
            table.check_given()
            matrix = table.matrix()
    except RowError as error:
        where = f"{element.path}, line {error.line or element.line}"
        raise InputError(f"{where}: {describe(error.row)} {error}") from error

    def warn(row: int, remedy: str) -> None:
        place = replace(element, line=table.line_of(row))
        place.warn(f"{describe(row)} sums to {sums[row]:.7g}, not 1; {remedy}")

    sums = matrix.sum(axis=1)
    errors = np.where(sums > 0, np.abs(sums - 1), 0)
    if errors.max() > SILENT_ERROR:
        warn(int(errors.argmax()), "every such row is scaled to 1")
    matrix.data /= np.where(sums > 0, sums, 1).repeat(np.diff(matrix.indptr))
    if len(empty := np.flatnonzero(sums == 0)):
        earlier = [previous[v] for v in own if previous.get(v) in given]
        if len(earlier) == len(own):
            warn(int(empty[0]), "in every such row the variable keeps its value")
            kept = join(earlier, split(given, empty), len(empty))
            table.set_rows(empty, table.add_identity()[kept], element.line)
        else:
            warn(int(empty[0]), "every such row is taken as uniform")
            table.set_rows(empty, table.add_constant(1 / table.columns), element.line)
        with located(element.where):
            matrix = table.matrix()
        matrix.data /= matrix.sum(axis=1).repeat(np.diff(matrix.indptr))
    return Factor(given, own, matrix, element)


def read_reward(element: Element, parents: Mapping[str, Variable]) -> Factor:
    """Read a factor of rewards, whose section allows these `parents`."""
    given, table = _read_table(element, [], parents, "ValueTable")
    with located(element.where):
        return Factor(given, [], table.matrix(), element)


def _read_table(
    element: Element, children: list[Variable], allowed: Mapping[str, Variable], tag: str
) -> tuple[list[Variable], SparseTable]:
    """Return a factor's parents, and the table that its entries fill in."""
    element.ignore_others("Var", "Parent", "Parameter")
    parents = _listed(element.first("Parent"), allowed) if element.all("Parent") else []
    parameter = element.first("Parameter")
    if parameter.attributes.get("type", "").strip().upper() == "DD" or parameter.all("DAG"):
        raise parameter.fault("only table parameters (TBL) are supported, not DD")
    check_size_at(element, "entries", size_of(parents))
    with located(element.where):
        check_model_memory(size_of(parents), entries=0)
    table = SparseTable(size_of(parents), size_of(children))
    for entry in parameter.holding("Instance", usually="Entry"):
        _apply(entry, parents, children, table, tag)
    return parents, table


def _listed(element: Element, allowed: Mapping[str, Variable]) -> list[Variable]:
    words = [word for word in element.words if word != "null"]
    for word in words:
        if word not in allowed:
            hint = suggest(word, allowed)
            raise element.fault(f"'{word}' cannot be a <{element.tag}> here; {hint}")
        if element.tag == "Var" and words.count(word) > 1:
            raise element.fault(f"'{word}' is listed twice")
    return [allowed[word] for word in words]


def _apply(
    entry: Element, parents: list[Variable], children: list[Variable], table: SparseTable, tag: str
) -> None:
    instance, source = entry.first("Instance"), entry.first(tag)
    words = instance.words
    if len(words) != len(parents) + len(children):
        names = " ".join(variable.name for variable in parents + children)
        raise instance.fault(f"<Instance> needs one word for each of {names}")
    row_words, column_words = words[: len(parents)], words[len(parents) :]
    rows = _covered(parents, row_words, instance)
    columns = _covered(children, column_words, instance)
    whole_rows = columns.size == table.columns
    keyword = source.words[0].lower() if len(source.words) == 1 else None
    if keyword == "identity":
        if not (whole_rows and len(rows) == len(columns) == table.columns):
            raise source.fault("identity needs a '-' for a parent and for a child of equal size")
        table.set_rows(rows, table.add_identity()[:, None], source.line)
        return
    if tag == "ProbTable" and keyword == "uniform":
        values = np.full((1, 1), 1 / table.columns)
    else:
        values = _numbers(source, (len(rows), len(columns)))
    if whole_rows and values.size == 1:
        table.set_rows(rows, table.add_constant(values.item()), source.line)
    elif whole_rows:
        check_size_at(entry, "entries", len(values) * table.columns)
        dense = np.empty((len(values), table.columns))
        dense[:, columns] = values[:, :, None]
        table.set_rows(rows, table.add_patterns(dense)[:, None], source.line)
    else:
        check_size_at(entry, "entries", rows.size * columns.size)
        table.set_cells(rows[:, :, None, None], columns, values[:, None, :, None], source.line)


def _covered(variables: list[Variable], words: list[str], where: Element) -> Ints:
    """Return the joint values that the words cover, with a row for each value of the '-' ones."""
    fixed, stride = 0, 1
    offsets = dict.fromkeys("-*", np.zeros(1, np.int64))
    for variable, word in zip(reversed(variables), reversed(words), strict=True):
        if word in offsets:
            steps = stride * np.arange(len(variable.values))
            offsets[word] = (steps[:, None] + offsets[word]).ravel()
        else:
            fixed += stride * variable.find(word, where)
        stride *= len(variable.values)
    return fixed + offsets["-"][:, None] + offsets["*"]


def _numbers(source: Element, shape: tuple[int, int]) -> Floats:
    words = source.words
    if len(words) != math.prod(shape):
        raise source.fault(f"<{source.tag}> has {len(words)} numbers, and needs {math.prod(shape)}")
    values = numbers_in(source)
    if source.tag == "ProbTable":
        if values.min() < -SILENT_ERROR:
            raise source.fault(f"the probability {words[values.argmin()]} is negative")
        values = np.maximum(values, 0)  # 1 less the others can be a little below 0
    return values.reshape(shape)
