"""This module reads a POMDPX `<CondProb>` or `<Func>` as a sparse table."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.numbers import finite_numbers
from pomdp_planners.formats.pomdpx.variables import Variable, check_size_at, size_of, split
from pomdp_planners.formats.sparse_table import RowError, SparseTable
from pomdp_planners.formats.xml_files import Element
from pomdp_planners.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Factor:
    """A `Factor` has a row for each value of its parents. A reward has no children: one column."""

    parents: list[Variable]
    children: list[Variable]
    table: sparse.csr_array
    element: Element


def read_factor(element: Element, children: list[Variable], parents: list[Variable]) -> Factor:
    """Read a factor. `children` and `parents` are the variables that its section allows as such."""
    rewards = element.tag == "Func"
    children = [] if rewards else _listed(element.one("Var"), children)
    parents = _listed(element.one("Parent"), parents) if element.all("Parent") else []
    parameter = element.one("Parameter")
    if (kind := parameter.attributes.get("type", "TBL").strip()) != "TBL":
        raise parameter.fault(f"only table parameters (TBL) are supported, not {kind}")
    parameter.check_children("Entry")
    check_size_at(element, "entries", size_of(parents))
    table = SparseTable(size_of(parents), size_of(children))
    for entry in parameter.children:
        _apply(entry, parents, children, table, "ValueTable" if rewards else "ProbTable")

    def describe(row: int) -> str:
        values = split(parents, np.array(row))
        given = ", ".join(f"{v.name}={v.values[values[v]]}" for v in parents)
        return f"p({' '.join(v.name for v in children)}{' | ' if given else ''}{given})"

    try:
        if rewards:
            return Factor(parents, children, table.matrix(), element)
        matrix = table.distributions(lambda row: f"{element.path}: {describe(row)}")
        return Factor(parents, children, matrix, element)
    except RowError as error:
        where = f"{element.path}, line {error.line or element.line}"
        raise InputError(f"{where}: {describe(error.row)} {error}") from error
    except InputError as error:
        raise element.fault(str(error)) from error


def _listed(element: Element, allowed: list[Variable]) -> list[Variable]:
    by_name, words = {v.name: v for v in allowed}, [w for w in element.words if w != "null"]
    for word in words:
        if word not in by_name:
            raise element.fault(
                f"'{word}' cannot be a <{element.tag}> here; {suggest(word, by_name)}"
            )
        if words.count(word) > 1:
            raise element.fault(f"'{word}' is listed twice")
    return [by_name[word] for word in words]


def _apply(
    entry: Element, parents: list[Variable], children: list[Variable], table: SparseTable, tag: str
) -> None:
    instance, source = entry.one("Instance"), entry.one(tag)
    words = instance.words
    if len(words) != len(parents) + len(children):
        names = " ".join(variable.name for variable in parents + children)
        raise instance.fault(f"<Instance> needs one word for each of {names}")
    row_words, column_words = words[: len(parents)], words[len(parents) :]
    rows = _covered(parents, row_words, instance)
    columns = _covered(children, column_words, instance)
    whole_rows = columns.size == table.columns
    if source.words == ["identity"]:
        if not (whole_rows and len(rows) == len(columns) == table.columns):
            raise source.fault("identity needs a '-' for a parent and for a child of equal size")
        table.set_rows(rows, table.add_identity()[:, None], source.line)
        return
    if tag == "ProbTable" and source.words == ["uniform"]:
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
    values = finite_numbers(words, source.where)
    if source.tag == "ProbTable" and values.min() < 0:
        raise source.fault(f"the probability {words[values.argmin()]} is negative")
    return values.reshape(shape)
