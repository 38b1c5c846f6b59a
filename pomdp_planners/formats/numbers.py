"""This module parses numbers from the words of a text file. `where` begins each message."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats


def parse_number(word: str) -> float:
    """Return the number that a word spells, or NaN if it is none."""
    try:
        return float(word)
    except ValueError:
        return math.nan


def finite_numbers(words: Sequence[str], where: str) -> Floats:
    """Return the words as an array, or raise `InputError` for the first that is not finite."""
    values = np.fromiter(map(parse_number, words), float, len(words))
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"{where}: expected a number, not '{words[wrong[0]][:40]}'")
    return values


def whole_number(word: str, what: str, where: str, below: int = 10**9) -> int:
    """Return a word as an integer from 0 and under `below`, or raise `InputError` naming `what`."""
    if not word.isdecimal() or len(word) > 18:
        raise InputError(f"{where}: expected {what}, not '{word[:40]}'")
    if int(word) >= below:
        raise InputError(f"{where}: expected {what} below {below}, not {word}")
    return int(word)
