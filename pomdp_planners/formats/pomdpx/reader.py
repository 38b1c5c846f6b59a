"""This module multiplies the factors of a POMDPX file out into sparse tables, action by action.

In a joint value the last variable changes fastest. The fully observed variables come first in a
state's number, as they do in APPL, and become the model's `visible`.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, located
from pomdp_planners.formats.pomdpx.factors import Factor, read_conditional, read_reward
from pomdp_planners.formats.pomdpx.numbers import numbers_in
from pomdp_planners.formats.pomdpx.variables import (
    Variable,
    Variables,
    check_size_at,
    declared_twice,
    join,
    names_of,
    read_variables,
    size_of,
    split,
)
from pomdp_planners.formats.sparse_table import check_model_memory
from pomdp_planners.formats.xml_files import Element, parse_xml
from pomdp_planners.models.tabular import (
    TabularModel,
    deduplicated,
    stays_known,
    with_visible_observed,
)
from pomdp_planners.numerics.arrays import Floats, Ints, row_entries
from pomdp_planners.numerics.memory import check_memory

SECTIONS = ("InitialStateBelief", "StateTransitionFunction", "ObsFunction", "RewardFunction")
TERMINAL = "TerminalStateRewardFunction"
CASE_BYTES = 16  # for each variable of each joint value, while a factor is multiplied in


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
            count = int(np.diff(factor.table.indptr)[rows].sum())
            check_size_at(factor.element, "entries", count)
            with located(factor.element.where):
                check_memory(CASE_BYTES * count * (len(cases.values) + 3), "reading this model")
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
    root.ignore_others("Description", "Discount", "Variable", TERMINAL, *SECTIONS)
    for section in root.all(TERMINAL):
        section.warn(
            f"<{TERMINAL}> is ignored, as in APPL: an endless horizon never pays that reward"
        )
    twice = declared_twice(root.first("Variable"))
    try:
        model = _model(root, by_count=True)
        remedy = "the <NumValues> counts, where APPL takes the <ValueEnum>"
    except InputError:
        if not twice:
            raise
        model = _model(root, by_count=False)
        remedy = "the tables do not fit the <NumValues>, so the <ValueEnum> counts"
    for element in twice:
        element.warn(f"a variable has both <NumValues> and <ValueEnum>; {remedy}")
    return model


def _model(root: Element, *, by_count: bool) -> TabularModel:
    path, discount = root.path, _discount(root)
    declared = read_variables(root.first("Variable"), by_count=by_count)
    before, after, seen = declared.before, declared.after, declared.observations
    pairs = size_of(before) * size_of(declared.actions)
    with located(path):
        check_model_memory(pairs, entries=0)
    first = _start(root, declared)
    transition, observation, reward = _tables(root, declared)
    observation_names, visible = names_of(seen), None
    if declared.observed:
        visible = np.arange(size_of(after)) // size_of(after[declared.observed :])
        if not stays_known(visible, transition, observation):
            check_size_at(root, "observations", size_of([*seen, *after[: declared.observed]]))
            observation = [with_visible_observed(table, visible) for table in observation]
            observation_names = names_of([*after[: declared.observed], *seen])
    with located(path):
        model = TabularModel(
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
    model._appl_states = declared.appl_states()
    return model


def _discount(root: Element) -> float:
    if not root.all("Discount"):
        return 1.0
    numbers = numbers_in(element := root.first("Discount"))
    if len(numbers) != 1 or not 0 <= numbers[0] <= 1:
        word = " ".join(element.words)
        raise element.fault(f"the discount must be between 0 and 1, not '{word[:40]}'")
    return float(numbers[0])


def _start(root: Element, declared: Variables) -> list[Factor]:
    """Return the first belief's factors, in which a state variable may go by either name."""
    names = _by_name(declared.before)
    names |= {new.name: old for new, old in zip(declared.after, declared.before, strict=True)}
    section = root.first("InitialStateBelief")
    factors = [
        read_conditional(element, names, names, rescale=False, previous={})
        for element in section.holding("Parameter", usually="CondProb")
    ]
    return _in_order(section, factors, declared.before, [])


def _tables(
    root: Element, declared: Variables
) -> tuple[list[sparse.csr_array], list[sparse.csr_array], Floats]:
    before, after, actions = declared.before, declared.after, declared.actions
    seen, states = declared.observations, size_of(before)
    previous = dict(zip(after, before, strict=True))
    moves = _conditionals(root.first("StateTransitionFunction"), after, actions + before, previous)
    sensors = _conditionals(root.first("ObsFunction"), seen, actions + after, {}) if seen else []
    payoffs = [
        read_reward(element, _by_name(actions + before + after + seen))
        for element in root.first("RewardFunction").holding("Parameter", usually="Func")
    ]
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


def _by_name(variables: list[Variable]) -> dict[str, Variable]:
    return {variable.name: variable for variable in variables}


def _conditionals(
    section: Element,
    children: list[Variable],
    inputs: list[Variable],
    previous: dict[Variable, Variable],
) -> list[Factor]:
    own, parents = _by_name(children), _by_name(inputs + children)
    factors = [
        read_conditional(element, own, parents, rescale=True, previous=previous)
        for element in section.holding("Parameter", usually="CondProb")
    ]
    return _in_order(section, factors, children, inputs)


def _in_order(
    section: Element, waiting: list[Factor], children: list[Variable], inputs: list[Variable]
) -> list[Factor]:
    """Return a section's factors, each after those of its parents."""
    for child in children:
        if (count := sum(child in factor.children for factor in waiting)) != 1:
            wanted = f"one <CondProb> for {child.name}"
            raise section.fault(f"<{section.tag}> needs {wanted}, and has {count}")
    ordered, known = [], set(inputs)
    while waiting:
        ready = [factor for factor in waiting if known.issuperset(factor.parents)]
        if not ready:
            raise waiting[0].element.fault("its variables depend on each other in a circle")
        ordered += ready
        known.update(child for factor in ready for child in factor.children)
        waiting = [factor for factor in waiting if all(factor is not other for other in ready)]
    return ordered
