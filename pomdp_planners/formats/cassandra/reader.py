"""This module reads `.pomdp` files. Later statements override earlier ones; tables stay sparse."""

from __future__ import annotations

import logging
import math
import re
from array import array
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError, located
from pomdp_planners.formats.cassandra.preamble import (
    ALL,
    Members,
    Preamble,
    read_preamble,
    unknown_statement,
)
from pomdp_planners.formats.cassandra.words import END, Words
from pomdp_planners.formats.sparse_table import RowError, SparseTable, check_model_memory
from pomdp_planners.models.tabular import TabularModel, deduplicated
from pomdp_planners.numerics.arrays import Floats, Ints, row_entries
from pomdp_planners.numerics.memory import check_memory

logger = logging.getLogger(__name__)

# What the format cannot say, and our writer puts in comments.
VISIBLE = re.compile(r"^# pomdp_planners visible:((?: \d{1,9})+)[ \t]*$", re.MULTILINE)
HORIZON = re.compile(r"^# pomdp_planners horizon: (\d{1,9})[ \t]*$", re.MULTILINE)
FORBIDDEN = re.compile(r"^# pomdp_planners forbidden: (-\d+\.?\d*)[ \t]*$", re.MULTILINE)
OUTCOME_BYTES = 115  # while each looks up its reward, as measured
WHOLE_ROWS = ("uniform", "identity", "reset")


def read_pomdp(text: str, path: Path) -> TabularModel:
    """Return the model in a file's text. A fault is an `InputError` that names the line."""
    body = _statements(text, path)
    preamble = body.preamble
    try:
        transition, observation = body.tables("T"), deduplicated(body.tables("O"))
    except InputError as error:
        raise InputError(f"{path}, line {body.words.line}: {error}") from error
    visible = np.arange(preamble.states.count) if preamble.is_mdp else None
    if noted := VISIBLE.search(text):
        visible = np.array(noted[1].split(), int)
    if preamble.is_mdp:
        logger.warning(f"{path}: declares no observations, so it is an MDP: its state is observed")
    horizon, penalty = HORIZON.search(text), FORBIDDEN.search(text)
    with located(path):
        reward = preamble.sign * body.rewards.expected(transition, observation)
        return TabularModel(
            transition=transition,
            observation=observation,
            reward=reward,
            allowed=reward > float(penalty[1]) * (1 - 1e-9) if penalty else None,
            discount=preamble.discount,
            start=preamble.start,
            state_names=preamble.states.names,
            action_names=preamble.actions.names,
            observation_names=preamble.observations.names,
            visible=visible,
            horizon=int(horizon[1]) if horizon else None,
        )


def _statements(text: str, path: Path) -> _Body:
    """Read the words between spaces or, if that fails, those that pomdp-solve's scanner finds.

    The first way is quicker and allows any name. The second needs no spaces, as in `*-1`.
    """
    faults = []
    for words in (Words(text), Words(text, scanned=True)):
        try:
            body = _Body(words, read_preamble(words, path), path)
            body.read()
        except InputError as error:
            faults.append((words.line, str(error)))
        else:
            return body
    line, cause = max(faults, key=lambda fault: fault[0])
    raise InputError(f"{path}, line {line}: {cause}")


class _Body:
    """This reads the T, O and R statements. Row `action * S + state` is one distribution."""

    def __init__(self, words: Words, preamble: Preamble, path: Path) -> None:
        self.words, self.preamble, self._path = words, preamble, path
        self._states = states = preamble.states.count
        rows = preamble.actions.count * states
        check_model_memory(rows, entries=2 * rows)
        self._tables = {
            "T": SparseTable(rows, states),
            "O": SparseTable(rows, preamble.observations.count),
        }
        self.rewards = RewardRules()
        if preamble.is_mdp:
            self._tables["O"].set_rows(self._rows(ALL, ALL), self._tables["O"].add_identity(), 1)

    def read(self) -> None:
        words, preamble = self.words, self.preamble
        fields: dict[str, tuple[Members, ...]] = {
            "T": (preamble.actions, preamble.states, preamble.states),
            "O": (preamble.actions, preamble.states, preamble.observations),
            "R": (preamble.actions, preamble.states, preamble.states, preamble.observations),
        }
        if preamble.is_mdp:
            fields["R"] = fields["T"]
        while words.peek() != END:
            if (kind := words.take("a statement")) not in fields:
                raise unknown_statement(kind)
            if kind == "O" and preamble.is_mdp:
                raise InputError("observations must be declared before the tables")
            words.expect(":")
            place = self._place(fields[kind])
            if kind == "R":
                self._rewards(place, fields["R"])
            elif len(place) == 3:
                self._entry(self._tables[kind], *place)
            else:
                self._whole_rows(kind, place)
        entries = sum(table.count_entries() for table in self._tables.values())
        check_model_memory(self._tables["T"].rows, entries)

    def tables(self, kind: str) -> list[sparse.csr_array]:
        """Return the matrices of T or of O, one for each action."""

        def describe(row: int) -> str:
            action, state = divmod(row, self._states)
            names = self.preamble.actions.show(action), self.preamble.states.show(state)
            return f"the row '{kind}: {names[0]} : {names[1]}'"

        try:
            stacked = self._tables[kind].distributions(lambda row: f"{self._path}: {describe(row)}")
        except RowError as error:
            self.words.line = error.line or self.words.line
            ending = "" if error.line else "the file ends, and "
            raise InputError(f"{ending}{describe(error.row)} {error}") from error
        firsts = range(0, stacked.shape[0], self._states)
        return [stacked[first : first + self._states] for first in firsts]

    def _place(self, fields: tuple[Members, ...]) -> list[int]:
        """Take a statement's names. A colon may follow the last, if no name can come next."""
        words, place = self.words, []
        for members in fields:
            place.append(members.find(words.take("a name or a number")))
            if not words.skip(":") or len(place) == len(fields):
                break
            if words.peek() in WHOLE_ROWS and words.peek() not in (fields[len(place)].names or ()):
                break
        return place

    def _rows(self, action: int, state: int) -> Ints:
        """Return the rows that a statement covers, as actions by states."""
        actions = np.arange(self.preamble.actions.count) if action == ALL else np.array([action])
        states = np.arange(self._states) if state == ALL else state
        return actions[:, None] * self._states + states

    def _entry(self, table: SparseTable, action: int, state: int, column: int) -> None:
        value, line = self.words.number("a probability", probability=True), self.words.line
        if column == ALL:
            table.set_rows(self._rows(action, state), table.add_constant(value), line)
        elif ALL in (action, state):
            table.set_cells(self._rows(action, state), column, value, line)
        else:
            table.set_cell(action * self._states + state, column, value, line)

    def _whole_rows(self, kind: str, place: list[int]) -> None:
        words, table = self.words, self._tables[kind]
        action, state = (*place, ALL)[:2]
        lines = [words.line]
        if words.skip("uniform"):
            patterns = table.add_constant(1 / table.columns)
        elif kind == "T" and words.skip("reset"):
            patterns = table.add_patterns(self.preamble.start[None])
        elif state == ALL and words.skip("identity"):
            if table.columns != self._states:
                raise InputError("identity needs as many observations as states")
            patterns = table.add_identity()
        else:
            rows = self._states if len(place) == 1 else 1
            values, lines = words.matrix(rows, table.columns, probability=True)
            patterns = table.add_patterns(values)
        table.set_rows(self._rows(action, state), patterns, lines)

    def _rewards(self, place: list[int], fields: tuple[Members, ...]) -> None:
        """Take a reward, or a row or matrix of them over the fields that the statement left out."""
        unseen = [ALL] * (4 - len(fields))  # an MDP's observation
        if len(place) == len(fields):
            self.rewards.add(place + unseen, self.words.number("a reward", probability=False))
            return
        counts = [members.count for members in fields[len(place) :]]
        if len(counts) > 2:
            raise InputError("R needs a state after its action")
        values, _ = self.words.matrix(math.prod(counts[:-1]), counts[-1], probability=False)
        for rest, value in zip(product(*map(range, counts)), values.ravel().tolist(), strict=True):
            self.rewards.add([*place, *rest, *unseen], value)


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
                count = int(np.diff(table.indptr)[outcomes[:, -1]].sum())
                check_memory(OUTCOME_BYTES * count, "averaging this model's rewards")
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
