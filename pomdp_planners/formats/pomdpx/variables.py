"""The variables that a POMDPX file declares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.xml_files import Element
from pomdp_planners.models.limits import check_size
from pomdp_planners.numerics.arrays import Ints


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    values: tuple[str, ...]

    def find(self, word: str, where: Element) -> int:
        if word not in self._positions:
            raise where.fault(f"{self.name} has no value '{word}'; {suggest(word, self.values)}")
        return self._positions[word]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {value: position for position, value in enumerate(self.values)}


@dataclass(frozen=True)
class Variables:
    """The first `observed` state variables are the fully observed ones."""

    before: list[Variable]
    after: list[Variable]
    observed: int
    actions: list[Variable]
    observations: list[Variable]


def size_of(variables: Sequence[Variable]) -> int:
    return math.prod(len(variable.values) for variable in variables)


def names_of(variables: Sequence[Variable]) -> list[str]:
    """Of the joint values. Here and below, the last variable changes fastest."""
    return [",".join(values) or "none" for values in product(*(v.values for v in variables))]


def split(variables: Sequence[Variable], joint: Ints) -> dict[Variable, Ints]:
    parts = {}
    for variable in reversed(variables):
        joint, parts[variable] = np.divmod(joint, len(variable.values))
    return parts


def join(variables: Sequence[Variable], parts: dict[Variable, Ints], count: int) -> Ints:
    joint = np.zeros(count, np.int64)
    for variable in variables:
        joint *= len(variable.values)
        joint += parts[variable]
    return joint


def read_variables(section: Element) -> Variables:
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
