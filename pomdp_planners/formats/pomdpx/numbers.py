"""This module reads an element's numbers. APPL's `atof` ignores whatever follows each."""

from __future__ import annotations

import re

import numpy as np

from pomdp_planners.formats.text import parse_number
from pomdp_planners.formats.xml_files import Element
from pomdp_planners.numerics.arrays import Floats

# What follows may hold no digit: `0,85` or `1/3` does not mean the 0 or 1 that APPL would take.
NUMBER_AND_MORE = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)[^\d%]+")


def numbers_in(element: Element) -> Floats:
    """Return an element's words as finite numbers, with a warning for such as `0.5,` or `1.0f`."""
    words = element.words
    values = np.fromiter(map(parse_number, words), float, len(words))
    for position in np.flatnonzero(~np.isfinite(values)):
        found = NUMBER_AND_MORE.fullmatch(word := words[position])
        if not found or not np.isfinite(float(found[1])):
            raise element.fault(f"expected a number, not '{word[:40]}'")
        values[position] = float(found[1])
        element.warn(f"'{word[:40]}' is read as {found[1][:40]}", kind="number")
    return values
