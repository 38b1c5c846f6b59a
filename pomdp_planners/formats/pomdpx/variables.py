"""This module reads the variables of a POMDPX file. In a joint value the last changes fastest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.xml_files import Element
from pomdp_planners.models.checks import check_size
from pomdp_planners.numerics.arrays import Ints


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
    try:
        check_size(what, count)
    except InputError as error:
        raise element.fault(str(error)) from error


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
