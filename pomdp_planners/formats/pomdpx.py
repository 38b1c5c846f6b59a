"""This module reads POMDPX, APPL's factored XML model files, with table parameters.

The factors are multiplied out into sparse tables, one action at a time. In a joint value the last
variable changes fastest. The fully observed variables come first in a state's number, as they do
in APPL, and become the model's `visible`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, located, suggest
from pomdp_planners.formats.sparse_table import RowError, SparseTable
from pomdp_planners.formats.text import finite_numbers, parse_number
from pomdp_planners.formats.xml_files import Element, parse_xml
from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import (
    TabularModel,
    deduplicated,
    stays_known,
    with_visible_observed,
)
from pomdp_planners.numerics.arrays import Floats, Ints, row_entries

SECTIONS = ("InitialStateBelief", "StateTransitionFunction", "ObsFunction", "RewardFunction")


class _Cases(NamedTuple):
    """`_Cases` are joint values of some variables, with their probabilities."""

    values: dict[Variable, Ints]
    chances: Floats

    def joint(self, variables: list[Variable]) -> Ints:
        return join(variables, self.values, len(self.chances))

    def extended(self, factors: list[Factor]) -> _Cases:
        cases = self
        for factor in factors:
            rows = cases.joint(factor.parents)
            check_size_at(factor.element, "entries", np.diff(factor.table.indptr)[rows].sum())
            source, column, chance = row_entries(factor.table, rows)
            values = cases.values
            if len(source) > len(rows):
                values = {v: part[source] if part.ndim else part for v, part in values.items()}
            cases = _Cases(values | split(factor.children, column), cases.chances[source] * chance)
        return cases

    def table(self, rows: list[Variable], columns: list[Variable]) -> sparse.csr_array:
        places = (self.joint(rows).astype(np.int32), self.joint(columns).astype(np.int32))
        return sparse.csr_array((self.chances, places), (size_of(rows), size_of(columns)))


def read_pomdpx(text: str, path: Path) -> TabularModel:
    """Return the flat model of a file's text. A fault is an `InputError` that names the line."""
    root = parse_xml(text, path)
    if root.tag != "pomdpx":
        raise root.fault(f"the root element is <{root.tag}>, not <pomdpx>")
    root.check_children("Description", "Discount", "Variable", *SECTIONS)
    discount, declared = _discount(root), read_variables(root.one("Variable"))
    before, after, seen = declared.before, declared.after, declared.observations
    first = _conditionals(root, "InitialStateBelief", before, [])
    transition, observation, reward = _tables(root, declared)
    observation_names, visible = names_of(seen), None
    if declared.observed:
        visible = np.arange(size_of(after)) // size_of(after[declared.observed :])
        if not stays_known(visible, transition, observation):
            check_size_at(root, "observations", size_of([*seen, *after[: declared.observed]]))
            observation = [with_visible_observed(table, visible) for table in observation]
            observation_names = names_of([*after[: declared.observed], *seen])
    with located(path):
        return TabularModel(
            transition=transition,
            observation=deduplicated(observation),
            reward=reward,
            discount=discount,
            start=_Cases({}, np.ones(1)).extended(first).table([], before).toarray()[0],
            state_names=names_of(before),
            action_names=names_of(declared.actions),
            observation_names=observation_names,
            visible=visible,
        )


def _discount(root: Element) -> float:
    if not root.all("Discount"):
        return 1.0
    word = " ".join(root.one("Discount").words)
    if not 0 <= parse_number(word) <= 1:
        raise root.one("Discount").fault(f"the discount must be between 0 and 1, not '{word}'")
    return float(word)


def _tables(
    root: Element, declared: Variables
) -> tuple[list[sparse.csr_array], list[sparse.csr_array], Floats]:
    before, after, actions = declared.before, declared.after, declared.actions
    seen, states = declared.observations, size_of(before)
    moves = _conditionals(root, "StateTransitionFunction", after, actions + before)
    sensors = _conditionals(root, "ObsFunction", seen, actions + after) if seen else []
    (section := root.one("RewardFunction")).check_children("Func")
    payoffs = [read_factor(f, [], actions + before + after + seen) for f in section.children]
    amounts = [payoff.table.toarray()[:, 0] for payoff in payoffs]
    leaving, arriving = (split(variables, np.arange(states)) for variables in (before, after))
    transition, observation, reward = [], [], np.zeros((states, size_of(actions)))
    for action in range(size_of(actions)):
        chosen = split(actions, np.array(action))
        cases = _Cases(chosen | leaving, np.ones(states)).extended(moves)
        transition.append(cases.table(before, after))
        sensed = _Cases(chosen | arriving, np.ones(states)).extended(sensors)
        observation.append(sensed.table(after, seen))
        for tables in (transition, observation):
            check_size_at(root, "entries", sum(table.nnz for table in tables))
        if any(parent in seen for payoff in payoffs for parent in payoff.parents):
            cases = cases.extended(sensors)
        for payoff, amount in zip(payoffs, amounts, strict=True):
            earned = cases.chances * amount[cases.joint(payoff.parents)]
            reward[:, action] += np.bincount(cases.joint(before), earned, states)
    return transition, observation, reward


def _conditionals(
    root: Element, tag: str, children: list[Variable], inputs: list[Variable]
) -> list[Factor]:
    """Return a section's factors, each after those of its parents."""
    (section := root.one(tag)).check_children("CondProb")
    waiting = [read_factor(element, children, inputs + children) for element in section.children]
    for child in children:
        if (count := sum(child in factor.children for factor in waiting)) != 1:
            raise section.fault(f"<{tag}> needs one <CondProb> for {child.name}, and has {count}")
    ordered, known = [], set(inputs)
    while waiting:
        ready = [factor for factor in waiting if known.issuperset(factor.parents)]
        if not ready:
            raise waiting[0].element.fault("its variables depend on each other in a circle")
        ordered += ready
        known.update(child for factor in ready for child in factor.children)
        waiting = [factor for factor in waiting if all(factor is not other for other in ready)]
    return ordered


@dataclass(frozen=True, eq=False)
class Variable:
    """A `Variable` is one factor of the state, action or observation, with its values' names."""

    name: str
    values: tuple[str, ...]

    def find(self, word: str, where: Element) -> int:
        """Return the position of a value, or raise `InputError` at the element `where`."""
        if word not in self._positions:
            raise where.fault(f"{self.name} has no value '{word}'; {suggest(word, self.values)}")
        return self._positions[word]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {value: position for position, value in enumerate(self.values)}


@dataclass(frozen=True)
class Variables:
    """These are a file's variables. The first `observed` state variables are fully observed."""

    before: list[Variable]
    after: list[Variable]
    observed: int
    actions: list[Variable]
    observations: list[Variable]


def size_of(variables: Sequence[Variable]) -> int:
    """Return the number of joint values that the variables have."""
    return math.prod(len(variable.values) for variable in variables)


def names_of(variables: Sequence[Variable]) -> list[str]:
    """Return a name for each joint value, made of its variables' values."""
    return [",".join(values) or "none" for values in product(*(v.values for v in variables))]


def split(variables: Sequence[Variable], joint: Ints) -> dict[Variable, Ints]:
    """Return each variable's value in each of the joint values."""
    parts = {}
    for variable in reversed(variables):
        joint, parts[variable] = np.divmod(joint, len(variable.values))
    return parts


def join(variables: Sequence[Variable], parts: dict[Variable, Ints], count: int) -> Ints:
    """Return the `count` joint values that the variables' values make. This undoes `split`."""
    joint = np.zeros(count, np.int64)
    for variable in variables:
        joint *= len(variable.values)
        joint += parts[variable]
    return joint


def read_variables(section: Element) -> Variables:
    """Read the `<Variable>` section, putting the fully observed state variables first."""
    section.check_children("StateVar", "ObsVar", "ActionVar", "RewardVar")
    states = sorted(section.all("StateVar"), key=lambda element: not _is_observed(element))
    if not states or not section.all("ActionVar"):
        raise section.fault("a model needs a <StateVar> and an <ActionVar>")
    before = _declared(states, "vnamePrev", "states")
    after = [
        Variable(element.attribute("vnameCurr"), variable.values)
        for element, variable in zip(states, before, strict=True)
    ]
    actions = _declared(section.all("ActionVar"), "vname", "actions")
    observations = _declared(section.all("ObsVar"), "vname", "observations")
    names = [variable.name for variable in (*before, *after, *actions, *observations)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise section.fault(f"two variables have the name '{twice[0]}'")
    check_size_at(section, "state-action pairs", size_of(before) * size_of(actions))
    return Variables(before, after, sum(map(_is_observed, states)), actions, observations)


def check_size_at(element: Element, what: str, count: int) -> None:
    """Raise `InputError`, naming the element's line, if a count is over the limit for models."""
    with located(element.where):
        check_size(what, count)


def _is_observed(element: Element) -> bool:
    word = element.attributes.get("fullyObs", "false").strip().lower()
    if word not in ("true", "false", "1", "0"):
        raise element.fault(f"fullyObs must be true or false, not '{word}'")
    return word in ("true", "1")


def _declared(elements: list[Element], naming: str, plural: str) -> list[Variable]:
    variables: list[Variable] = []
    for element in elements:
        element.check_children("ValueEnum", "NumValues")
        if element.all("NumValues"):
            word = "".join(element.one("NumValues").words)
            if not word.isdecimal():
                raise element.fault(f"<NumValues> must be a whole number, not '{word[:40]}'")
            check_size_at(element, plural, size_of(variables) * int(word[:30]))
            values = [f"{plural[0]}{number}" for number in range(int(word))]
        else:
            values = element.one("ValueEnum").words
            check_size_at(element, plural, size_of(variables) * len(values))
        if not values or len(set(values)) < len(values):
            raise element.fault("a variable needs at least one value, and each only once")
        variables.append(Variable(element.attribute(naming), tuple(values)))
    return variables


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
        with located(element.where):
            if rewards:
                return Factor(parents, children, table.matrix(), element)
            matrix = table.distributions(lambda row: f"{element.path}: {describe(row)}")
            return Factor(parents, children, matrix, element)
    except RowError as error:
        where = f"{element.path}, line {error.line or element.line}"
        raise InputError(f"{where}: {describe(error.row)} {error}") from error


def _listed(element: Element, allowed: list[Variable]) -> list[Variable]:
    by_name, words = {v.name: v for v in allowed}, [w for w in element.words if w != "null"]
    for word in words:
        if word not in by_name:
            hint = suggest(word, by_name)
            raise element.fault(f"'{word}' cannot be a <{element.tag}> here; {hint}")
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
