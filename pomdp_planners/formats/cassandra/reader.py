"""This module reads `.pomdp` files. Later statements override earlier ones; tables stay sparse."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, located, suggest
from pomdp_planners.formats.cassandra.words import END, Words
from pomdp_planners.formats.sparse_table import RowError, SparseTable
from pomdp_planners.formats.text import parse_number
from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import TabularModel, deduplicated
from pomdp_planners.numerics.arrays import Floats, Ints, row_entries

# What the format cannot say, and our writer puts in comments.
VISIBLE = re.compile(r"^# pomdp_planners visible:((?: \d{1,9})+)[ \t]*$", re.MULTILINE)
HORIZON = re.compile(r"^# pomdp_planners horizon: (\d{1,9})[ \t]*$", re.MULTILINE)
ALL = -1  # the wildcard
SETS = ("states", "actions", "observations")
KEYWORDS = ("discount", "values", *SETS, "start", "T", "O", "R")


def read_pomdp(text: str, path: Path) -> TabularModel:
    """Return the model in a file's text. A fault is an `InputError` that names the line."""
    words = Words(text)
    try:
        preamble = read_preamble(words)
        body = _Body(words, preamble, path)
        body.read()
        transition, observation = body.tables("T"), deduplicated(body.tables("O"))
    except InputError as error:
        raise InputError(f"{path}, line {words.line}: {error}") from error
    visible, horizon = VISIBLE.search(text), HORIZON.search(text)
    with located(path):
        return TabularModel(
            transition=transition,
            observation=observation,
            reward=preamble.sign * body.rewards.expected(transition, observation),
            discount=preamble.discount,
            start=preamble.start,
            state_names=preamble.states.names,
            action_names=preamble.actions.names,
            observation_names=preamble.observations.names,
            visible=np.array(visible[1].split(), int) if visible else None,
            horizon=int(horizon[1]) if horizon else None,
        )


class _Body:
    """This reads the T, O and R statements. Row `action * S + state` is one distribution."""

    def __init__(self, words: Words, preamble: Preamble, path: Path) -> None:
        self._words, self._preamble, self._path = words, preamble, path
        self._states = states = preamble.states.count
        rows = preamble.actions.count * states
        self._tables = {
            "T": SparseTable(rows, states),
            "O": SparseTable(rows, preamble.observations.count),
        }
        self.rewards = RewardRules()

    def read(self) -> None:
        words, preamble = self._words, self._preamble
        fields = {
            "T": (preamble.actions, preamble.states, preamble.states),
            "O": (preamble.actions, preamble.states, preamble.observations),
            "R": (preamble.actions, preamble.states, preamble.states, preamble.observations),
        }
        while words.peek() != END:
            if (kind := words.take("a statement")) not in fields:
                raise unknown_statement(kind)
            words.expect(":")
            place = self._place(fields[kind])
            if kind == "R":
                self._rewards(place)
            elif len(place) == 3:
                self._entry(self._tables[kind], *place)
            else:
                self._whole_rows(kind, place)
        for table in self._tables.values():
            table.check_size()

    def tables(self, kind: str) -> list[sparse.csr_array]:
        """Return the matrices of T or of O, one for each action."""

        def describe(row: int) -> str:
            action, state = divmod(row, self._states)
            names = self._preamble.actions.show(action), self._preamble.states.show(state)
            return f"the row '{kind}: {names[0]} : {names[1]}'"

        try:
            stacked = self._tables[kind].distributions(lambda row: f"{self._path}: {describe(row)}")
        except RowError as error:
            self._words.line = error.line or self._words.line
            ending = "" if error.line else "the file ends, and "
            raise InputError(f"{ending}{describe(error.row)} {error}") from error
        firsts = range(0, stacked.shape[0], self._states)
        return [stacked[first : first + self._states] for first in firsts]

    def _place(self, fields: tuple[Members, ...]) -> list[int]:
        words, place = self._words, []
        for members in fields:
            place.append(members.find(words.take("a name or a number")))
            if len(place) == len(fields) or not words.skip(":"):
                break
        return place

    def _rows(self, action: int, state: int) -> Ints:
        """Return the rows that a statement covers, as actions by states."""
        actions = np.arange(self._preamble.actions.count) if action == ALL else np.array([action])
        states = np.arange(self._states) if state == ALL else state
        return actions[:, None] * self._states + states

    def _entry(self, table: SparseTable, action: int, state: int, column: int) -> None:
        value, line = self._words.number("a probability", probability=True), self._words.line
        if column == ALL:
            table.set_rows(self._rows(action, state), table.add_constant(value), line)
        elif ALL in (action, state):
            table.set_cells(self._rows(action, state), column, value, line)
        else:
            table.set_cell(action * self._states + state, column, value, line)

    def _whole_rows(self, kind: str, place: list[int]) -> None:
        words, table = self._words, self._tables[kind]
        action, state = (*place, ALL)[:2]
        lines = [words.line]
        if words.skip("uniform"):
            patterns = table.add_constant(1 / table.columns)
        elif kind == "T" and words.skip("reset"):
            patterns = table.add_patterns(self._preamble.start[None])
        elif state == ALL and words.skip("identity"):
            if table.columns != self._states:
                raise InputError("identity needs as many observations as states")
            patterns = table.add_identity()
        else:
            rows = self._states if len(place) == 1 else 1
            values, lines = words.matrix(rows, table.columns, probability=True)
            patterns = table.add_patterns(values)
        table.set_rows(self._rows(action, state), patterns, lines)

    def _rewards(self, place: list[int]) -> None:
        if len(place) == 4:
            self.rewards.add(place, self._words.number("a reward", probability=False))
            return
        if len(place) == 1:
            raise InputError("R needs a state after its action")
        ends = range(self._states) if len(place) == 2 else place[2:]
        seen = range(self._preamble.observations.count)
        values, _ = self._words.matrix(len(ends), len(seen), probability=False)
        for outcome, value in zip(product(ends, seen), values.ravel().tolist(), strict=True):
            self.rewards.add([*place[:2], *outcome], value)


class RewardRules:
    """These rules keep their wildcards: each possible outcome looks up the last rule it fits."""

    def __init__(self) -> None:
        self._places, self._values = array("q"), array("d")

    def add(self, place: Sequence[int], value: float) -> None:
        """Add a rule for an action, state, next state and observation; any may be `ALL`."""
        self._places.extend(place)
        self._values.append(value)

    def expected(
        self, transition: list[sparse.csr_array], observation: list[sparse.csr_array]
    ) -> Floats:
        """Return the reward (S, A), averaged over next states and observations."""
        places, values = np.asarray(self._places).reshape(-1, 4), np.append(self._values, 0.0)
        states, observations = observation[0].shape
        by_action = np.argsort(places[:, 0], kind="stable")
        bounds = np.searchsorted(places[by_action, 0], np.arange(len(transition) + 1))
        reward = np.zeros((states, len(transition)))
        for action, tables in enumerate(zip(transition, observation, strict=True)):
            own = by_action[bounds[action] : bounds[action + 1]]
            rules = np.sort(np.concatenate([by_action[: bounds[0]], own]))
            named = (places[rules, 1:] != ALL).any(axis=0)
            outcomes, chances = np.arange(states)[:, None], np.ones(states)
            for table in tables[: 2 if named[2] else int(named[1])]:
                source, column, chance = row_entries(table, outcomes[:, -1])
                outcomes = np.column_stack([outcomes[source], column])
                chances = chances[source] * chance
            depth = outcomes.shape[1]
            strides = np.array([states * observations, observations, 1])[:depth]
            fitting = _last_fitting(places[rules, 1 : depth + 1], outcomes, strides)
            last = np.append(rules, -1)[fitting]
            reward[:, action] = np.bincount(outcomes[:, 0], chances * values[last], states)
        return reward


def _last_fitting(rules: Ints, outcomes: Ints, strides: Ints) -> Ints:
    """Return for each outcome the position of the last rule that fits it, or -1."""
    last = np.full(len(outcomes), -1)
    for named in np.unique(rules != ALL, axis=0):
        alike = np.flatnonzero(((rules != ALL) == named).all(axis=1))[::-1]
        keys, first = np.unique(rules[alike] @ (strides * named), return_index=True)
        wanted = outcomes @ (strides * named)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        last = np.maximum(last, np.where(keys[at] == wanted, alike[first[at]], -1))
    return last


class Members:
    """`Members` are the states, actions or observations of a file, declared by count or by name."""

    def __init__(self, plural: str, declared: list[str]) -> None:
        counted = len(declared) == 1 and declared[0].isdecimal()
        self.count = int(declared[0][:30]) if counted else len(declared)
        self.names = None if counted else declared
        self._kind = plural[:-1]
        check_size(plural, self.count)
        bad_count = len(declared) == 1 and not counted and parse_number(declared[0]) < np.inf
        if not self.count or bad_count:
            raise InputError(f"{plural} needs a count of at least 1, or a list of names")
        self._positions = {"*": ALL}
        for position, name in enumerate(self.names or ()):
            if self._positions.setdefault(name, position) != position:
                raise InputError(f"the name '{name}' is taken")

    def find(self, word: str) -> int:
        """Return the position that a name or a number stands for, or `ALL`."""
        if (position := self._positions.get(word)) is not None:
            return position
        if word.isdecimal() and len(word) < 20:
            if int(word) >= self.count:
                raise InputError(f"{self._kind} {word} is not among the {self.count}, from 0")
            return self._positions.setdefault(word, int(word))
        hint = suggest(word, self.names) if self.names else "they are numbered"
        raise InputError(f"unknown {self._kind} '{word[:40]}'; {hint}")

    def show(self, position: int) -> str:
        """Return the name at a position, or its number if there are no names."""
        return self.names[position] if self.names else str(position)


@dataclass(frozen=True)
class Preamble:
    """A `Preamble` holds what a file declares. `sign` turns its costs into rewards."""

    discount: float
    sign: float
    states: Members
    actions: Members
    observations: Members
    start: Floats


def read_preamble(words: Words) -> Preamble:
    """Read up to the first T, O or R. A missing discount is 1, and a missing start is uniform."""
    discount, sign, start, seen = 1.0, 1.0, None, set()
    sets: dict[str, Members] = {}
    while words.peek() not in ("T", "O", "R", END):
        keyword = words.take("a statement")
        if keyword not in KEYWORDS:
            raise unknown_statement(keyword)
        if keyword in seen:
            raise InputError(f"{keyword} is given twice")
        seen.add(keyword)
        if keyword == "start":
            if "states" not in sets:
                raise InputError("start must come after states")
            start = _start(words, sets["states"])
            continue
        words.expect(":")
        if keyword == "discount":
            discount = words.number("the discount", probability=False)
            if not 0 <= discount <= 1:
                raise InputError(f"the discount must be between 0 and 1, not {discount:g}")
        elif keyword == "values":
            kind = words.take("reward or cost")
            if kind.lower() not in ("reward", "rewards", "cost", "costs"):
                raise InputError(f"values must be reward or cost, not '{kind[:40]}'")
            sign = -1.0 if kind.lower().startswith("cost") else 1.0
        else:
            sets[keyword] = Members(keyword, [word for word, _ in words.rest_of_statement()])
    if missing := [name for name in SETS if name not in sets]:
        raise InputError(f"{' and '.join(missing)} must be declared before the tables")
    states, actions, observations = (sets[name] for name in SETS)
    check_size("state-action pairs", states.count * actions.count)
    if start is None:
        start = np.full(states.count, 1 / states.count)
    return Preamble(discount, sign, states, actions, observations, start)


def unknown_statement(word: str) -> InputError:
    """Return the error for a word that stands where a statement should begin."""
    if parse_number(word) < np.inf:
        return InputError(f"the number {word[:40]} is one too many for the statement before it")
    if word in KEYWORDS:
        return InputError(f"{word} must come before the first T, O or R")
    hint = suggest(word, KEYWORDS)
    return InputError(f"'{word[:40]}' is not a statement of the .pomdp format; {hint}")


def _start(words: Words, states: Members) -> Floats:
    excluding = words.skip("exclude")
    listing = excluding or words.skip("include")
    words.expect(":")
    if not listing and words.skip("uniform"):
        return np.full(states.count, 1 / states.count)
    first = words.peek()
    alone = words.peek(1) in (END, "start") or words.peek(2) == ":"
    one_state = alone and first.isdecimal() and (states.count > 1 or first == "0")
    if not listing and not one_state and parse_number(first) < np.inf:
        return _start_vector(words, states.count)
    chosen = np.zeros(states.count, bool)
    for word, line in words.rest_of_statement():
        words.line = line
        position = states.find(word)
        chosen[slice(None) if position == ALL else position] = True
    chosen ^= excluding
    if not chosen.any():
        raise InputError("start leaves no state to start in")
    return chosen / chosen.sum()


def _start_vector(words: Words, count: int) -> Floats:
    table = SparseTable(1, count)
    values, lines = words.matrix(1, count, probability=True)
    table.set_rows(np.zeros(1, int), table.add_patterns(values), lines)
    try:
        return table.distributions(lambda _: "start").toarray()[0]
    except RowError as error:
        words.line = error.line
        raise InputError(f"start {error}") from error
