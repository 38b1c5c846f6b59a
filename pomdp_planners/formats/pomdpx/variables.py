"""This module reads the variables of a POMDPX file, and numbers their joint values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pomdp_planners.errors import located, suggest
from pomdp_planners.formats.pomdpx.numbers import numbers_in
from pomdp_planners.formats.xml_files import Element
from pomdp_planners.models.checks import check_size
from pomdp_planners.numerics.arrays import Ints


@dataclass(frozen=True, eq=False)
class Variable:
    """A `Variable` is one factor of the state, action or observation, with its values' names.

    One that is declared both by names and by a count has the count's names as `synonyms`.
    """

    name: str
    values: tuple[str, ...]
    synonyms: tuple[str, ...] = ()

    def find(self, word: str, where: Element) -> int:
        """Return the position of a value, or raise `InputError` at the element `where`."""
        if word not in self._positions:
            raise where.fault(f"{self.name} has no value '{word}'; {suggest(word, self.values)}")
        return self._positions[word]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: i for names in (self.synonyms, self.values) for i, name in enumerate(names)}


@dataclass(frozen=True)
class Variables:
    """These are a file's variables. The first `observed` state variables are fully observed.

    If APPL takes one of those as hidden, `appl_order` is `before` as APPL orders it.
    """

    before: list[Variable]
    after: list[Variable]
    observed: int
    actions: list[Variable]
    observations: list[Variable]
    appl_order: list[Variable] | None

    def appl_states(self) -> Ints | None:
        """Return APPL's number for each state (S,), if it observes fewer variables than we do."""
        if self.appl_order is None:
            return None
        count = size_of(self.before)
        return join(self.appl_order, split(self.before, np.arange(count)), count)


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


def declared_twice(section: Element) -> list[Element]:
    """Return the variables that have both a `<NumValues>` and a `<ValueEnum>`."""
    return [
        child for child in section.children if child.all("NumValues") and child.all("ValueEnum")
    ]


def read_variables(section: Element, *, by_count: bool) -> Variables:
    """Read the `<Variable>` section, putting the fully observed state variables first.

    `by_count` says whether a variable that is declared twice has the values of its `<NumValues>`.
    """
    section.check_children("StateVar", "ObsVar", "ActionVar", "RewardVar", "TerminalStateRewardVar")
    states = sorted(section.all("StateVar"), key=lambda element: not _is_observed(element))
    if not states or not section.all("ActionVar"):
        raise section.fault("a model needs a <StateVar> and an <ActionVar>")
    before = _declared(states, "vnamePrev", "states", by_count)
    after = [
        replace(variable, name=element.attribute("vnameCurr"))
        for element, variable in zip(states, before, strict=True)
    ]
    actions = _declared(section.all("ActionVar"), "vname", "actions", by_count)
    observations = _declared(section.all("ObsVar"), "vname", "observations", by_count)
    names = [variable.name for variable in (*before, *after, *actions, *observations)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise section.fault(f"two variables have the name '{twice[0]}'")
    check_size_at(section, "state-action pairs", size_of(before) * size_of(actions))
    observed = sum(map(_is_observed, states))
    if observed == len(states) and observations:
        section.warn("every state variable is fully observed, so the observations tell nothing")
    appl_order = None
    if observed > sum(map(_appl_observes, states)):
        named = {variable.name: variable for variable in before}
        elements = sorted(section.all("StateVar"), key=lambda element: not _appl_observes(element))
        appl_order = [named[element.attribute("vnamePrev")] for element in elements]
    return Variables(before, after, observed, actions, observations, appl_order)


def check_size_at(element: Element, what: str, count: int) -> None:
    """Raise `InputError`, naming the element's line, if a count is over the limit for models."""
    with located(element.where):
        check_size(what, count)


def _appl_observes(element: Element) -> bool:
    return element.attributes.get("fullyObs") == "true"


def _is_observed(element: Element) -> bool:
    word = element.attributes.get("fullyObs", "false")
    plain = word.strip().lower()
    observed = plain in ("true", "1")
    given = f'{element.attribute("vnamePrev")} has fullyObs="{word[:40]}"'
    if observed and not _appl_observes(element):
        element.warn(
            f'{given}, so it is observed. APPL takes only "true" so, and may number the states '
            "differently: open a policy of APPL's together with this model"
        )
    elif not observed and plain not in ("false", "0"):
        element.warn(f"{given}, which is neither true nor false, so it is hidden, as in APPL")
    return observed


def _declared(elements: list[Element], naming: str, plural: str, by_count: bool) -> list[Variable]:
    variables: list[Variable] = []
    for element in elements:
        element.ignore_others("ValueEnum", "NumValues")
        numbered: list[str] = []
        if counted := bool(element.all("NumValues")):
            count = _count(element.first("NumValues"))
            check_size_at(element, plural, size_of(variables) * count)
            numbered = [f"{plural[0]}{number}" for number in range(count)]
        values = numbered
        if not counted or (element.all("ValueEnum") and not by_count):
            values = element.first("ValueEnum").words
            check_size_at(element, plural, size_of(variables) * len(values))
        if not values or len(set(values)) < len(values):
            raise element.fault("a variable needs at least one value, and each only once")
        synonyms = () if values is numbered else tuple(numbered[: len(values)])
        variables.append(Variable(element.attribute(naming), tuple(values), synonyms))
    return variables


def _count(element: Element) -> int:
    numbers = numbers_in(element)
    if len(numbers) != 1 or numbers[0] % 1:
        word = " ".join(element.words)
        raise element.fault(f"<NumValues> must be a whole number, not '{word[:40]}'")
    return int(numbers[0])
