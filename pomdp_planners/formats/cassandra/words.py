"""This module splits a `.pomdp` file into words, each with its line."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.text import parse_number
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.memory import check_memory

END = ""
PIECE = 1 << 20  # characters split at a time, so that a large file's words are never all in memory
CHARACTER_BYTES = 15  # of words; a piece runs on to the end of its last matrix
STATEMENT = re.compile(r"\n(?=[ \t]*[TOR][ \t]*:)")
TOKEN = re.compile(r"\d+(?:\.\d*)?(?:[eE][+-]?\d+)?|[A-Za-z][\w-]*|[*:+-]", re.ASCII)


class Words:
    """`Words` is the tokeniser of one file. `line` is that of the word last taken.

    Words lie between spaces and colons. If `scanned`, they are the tokens of pomdp-solve's scanner.
    """

    def __init__(self, text: str, *, scanned: bool = False) -> None:
        self._split: Callable[[str], list[str]] = _scan if scanned else str.split
        self._pieces = _pieces(text)
        self._words: list[str] = []
        self._lines: list[int] = []
        self._at = 0
        self.line = 1

    def peek(self, ahead: int = 0) -> str:
        """Return the next word, or one further `ahead`, without taking it; at the end, `END`."""
        try:
            return self._words[self._at + ahead]
        except IndexError:
            return self.peek(ahead) if self._read_on() else END

    def take(self, wanted: str) -> str:
        """Take the next word. `wanted` says what it should be, in case the file ends."""
        if (word := self.peek()) == END:
            raise InputError(f"the file ends where {wanted} should follow")
        self.line = self._lines[self._at]
        self._at += 1
        return word

    def skip(self, word: str) -> bool:
        """Take the next word if it is this one."""
        return self.peek() == word and bool(self.take(word))

    def expect(self, word: str) -> None:
        """Take the next word, and raise `InputError` unless it is this one."""
        if (found := self.take(f"'{word}'")) != word:
            raise InputError(f"expected '{word}', not '{found[:40]}'")

    def at_statement(self) -> bool:
        """Return whether the file ends here, or the next word begins a statement."""
        word, after = self.peek(), self.peek(1)
        if word == "start" and after in ("include", "exclude"):
            return True
        return word == END or after == ":"

    def rest_of_statement(self) -> list[tuple[str, int]]:
        """Take the words up to the next statement, with their lines."""
        found = []
        while not self.at_statement():
            found.append((self.take("a word"), self.line))
        return found

    def number(self, what: str, *, probability: bool) -> float:
        """Take a finite number, which as a `probability` must be from 0 to 1."""
        word = self.take(what)
        value = parse_number(word)
        if not math.isfinite(value):
            raise InputError(f"expected {what}, not '{word[:40]}'")
        if probability and not 0 <= value <= 1.001:
            raise InputError(f"the probability {word} is {'negative' if value < 0 else 'above 1'}")
        return value

    def matrix(self, rows: int, columns: int, *, probability: bool) -> tuple[Floats, list[int]]:
        """Take a matrix of numbers, and return it with the line on which each row starts."""
        count, began = rows * columns, self.line
        self.peek(count - 1)
        span = slice(self._at, self._at + count)
        words, lines = self._words[span], self._lines[span]
        values = np.fromiter(map(parse_number, words), float, len(words))
        bad = ~np.isfinite(values) | (probability & ((values < 0) | (values > 1.001)))
        good = int(bad.argmax()) if bad.any() else len(values)
        self._at += good
        self.line = lines[good - 1] if good else began
        if good < count:
            if self.at_statement():
                shape = f"{rows} x {columns} matrix" if rows > 1 else "row"
                ending = "the file ends: " if self.peek() == END else ""
                raise InputError(
                    f"{ending}the {shape} begun on line {began} has {good} of its {count} numbers"
                )
            self.number("a number", probability=probability)
        return values.reshape(rows, columns), lines[::columns]

    def _read_on(self) -> bool:
        if (piece := next(self._pieces, None)) is None:
            return False
        check_memory(CHARACTER_BYTES * len(piece[1]), "reading this matrix")
        self._words, self._lines = self._words[self._at :], self._lines[self._at :]
        self._at = 0
        for number, line in enumerate(piece[1].replace(":", " : ").split("\n"), piece[0]):
            words = self._split(line.partition("#")[0])
            self._words += words
            self._lines += [number] * len(words)
        return True


def _scan(line: str) -> list[str]:
    """Return a line's tokens, with each sign joined to its number."""
    if TOKEN.sub("", line).strip():  # a character that the scanner refuses
        return line.split()
    return re.sub(r"(?<!\S)([+-]) (?=\d)", r"\1", " ".join(TOKEN.findall(line))).split()


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    start, line = 0, 1
    while start < len(text):
        cut = STATEMENT.search(text, start + PIECE)
        end = cut.end() if cut else len(text)
        yield line, text[start:end]
        start, line = end, line + text.count("\n", start, end)
