"""This module reads what a `.pomdp` file declares before its tables."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.cassandra.words import END, Words
from pomdp_planners.formats.sparse_table import RowError, SparseTable
from pomdp_planners.formats.text import parse_number
from pomdp_planners.models.checks import check_size
from pomdp_planners.numerics.arrays import Floats

logger = logging.getLogger(__name__)

ALL = -1  # the wildcard
KEYWORDS = ("discount", "values", "states", "actions", "observations", "start", "T", "O", "R")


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
    """A `Preamble` holds what a file declares. `sign` turns its costs into rewards.

    A file that declares no observations `is_mdp`: its observations are its states.
    """

    discount: float
    sign: float
    states: Members
    actions: Members
    observations: Members
    start: Floats
    is_mdp: bool


def read_preamble(words: Words, path: Path) -> Preamble:
    """Read up to the first T, O or R. A missing discount is 1, and a missing start is uniform."""
    discount, sign, start, seen = 1.0, 1.0, None, set()
    sets: dict[str, Members] = {}
    while words.peek() not in ("T", "O", "R", END):
        keyword = words.take("a statement")
        if keyword not in KEYWORDS:
            raise unknown_statement(keyword)
        if keyword in seen:
            if keyword in ("start", "states") and "start" in seen:
                raise InputError(f"{keyword} is given twice")
            logger.warning(f"{path}, line {words.line}: {keyword} is given twice; the last counts")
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
    if missing := [name for name in ("states", "actions") if name not in sets]:
        raise InputError(f"{' and '.join(missing)} must be declared before the tables")
    states, actions = sets["states"], sets["actions"]
    observations, is_mdp = sets.get("observations", states), "observations" not in sets
    check_size("observations", observations.count)
    check_size("state-action pairs", states.count * actions.count)
    if start is None:
        start = np.full(states.count, 1 / states.count)
    return Preamble(discount, sign, states, actions, observations, start, is_mdp)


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
