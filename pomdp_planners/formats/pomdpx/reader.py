"""This module multiplies a POMDPX file's factors out into sparse tables, one action at a time.

The fully observed variables come first in a state's number, as they do in APPL, and become the
model's `visible`.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.formats.numbers import parse_number
from pomdp_planners.formats.pomdpx.factors import Factor, read_factor
from pomdp_planners.formats.pomdpx.variables import (
    Variable,
    Variables,
    check_size_at,
    join,
    names_of,
    read_variables,
    size_of,
    split,
)
from pomdp_planners.formats.xml_files import Element, parse_xml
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
    try:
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
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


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
