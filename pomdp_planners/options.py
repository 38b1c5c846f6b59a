"""This module declares each option once, with its default, meaning and range."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import MISSING, Field, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from pomdp_planners.errors import InputError, suggest

Value = TypeVar("Value", bound=float | str)
Chosen = TypeVar("Chosen", bound="Options")

UNLIMITED = 10**9  # as the default of a work limit
CHECKED_TYPES: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}


def option(default: Value, meaning: str, low: float = 0, high: float = math.inf) -> Value:
    """Declare a field of a solver that is checked, and that `list` describes by its `meaning`.

    Its type is its default's: bool, int, float or str. A number must lie from `low` to `high`,
    both included. A plain dataclass field works too, and is not checked.
    """
    if type(default) not in CHECKED_TYPES:
        raise TypeError(f"an option's default is a bool, int, float or str, not {default!r}")
    return field(default=default, metadata={"meaning": meaning, "low": low, "high": high})


@dataclass(frozen=True, kw_only=True)
class Options:
    """This is a frozen dataclass that checks each field that `option` declared."""

    def __post_init__(self) -> None:
        if any(isinstance(value, Field) for value in vars(type(self)).values()):
            raise InputError(f"{type(self).__name__} has options, so needs @dataclass(frozen=True)")
        for declared in fields(self):
            if "low" not in declared.metadata:
                continue
            name, value = declared.name, getattr(self, declared.name)
            kind: type = type(declared.default)
            wanted, words = CHECKED_TYPES[kind]
            if not isinstance(value, wanted) or (kind is not bool and isinstance(value, bool)):
                raise InputError(f"{name} must be {words}, not {value!r}")
            low, high = declared.metadata["low"], declared.metadata["high"]
            if kind is not str and not low <= kind(value) <= high:
                raise InputError(f"{name} must be between {low:g} and {high:g}, not {value}")
            object.__setattr__(self, name, kind(value))  # 1 and 1.0 must hash alike


def documented(kind: type[Options]) -> str | None:
    """Return a class's docstring with a list of its options, their defaults and their meanings.

    The class's own fields are read from its body, as `dataclass` has yet to see it.
    """
    declared = {each.name: each for each in fields(kind)}
    for name, annotation in inspect.get_annotations(kind).items():
        if not any(marker in str(annotation) for marker in ("ClassVar", "KW_ONLY")):
            value = vars(kind).get(name, MISSING)
            declared[name] = value if isinstance(value, Field) else field(default=value)
    lines = []
    for name, each in declared.items():
        default = "" if each.default is MISSING else f"={each.default!r}"
        meaning = f": {each.metadata['meaning']}" if "meaning" in each.metadata else ""
        if each.init:
            lines.append(f"    {name}{default}{meaning}")
    text = inspect.cleandoc(kind.__doc__ or "")  # there is none under `python -OO`
    if not lines or "Options:" in text.splitlines():
        return kind.__doc__
    return "\n".join([text, "", "Options:", *lines]).lstrip()


def parse_options(kind: type[Chosen], settings: Iterable[str]) -> Chosen:
    """Make options from texts of the form `name=value`."""
    return kind(**parse_settings(kind, settings))


def parse_settings(kind: type[Options], settings: Iterable[str]) -> dict[str, Any]:
    """Return the values, by field, of texts of the form `name=value`."""
    declared, values = {each.name: each for each in fields(kind) if each.init}, {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        name = name.replace("-", "_")
        if name not in declared:
            raise InputError(f"{kind.__name__} has no option '{name}'; {suggest(name, declared)}")
        if not equals:
            example = "VALUE" if declared[name].default is MISSING else declared[name].default
            raise InputError(f"the option {name} needs a value, as in {name}={example}")
        values[name] = _value_of(text, declared[name])
    for name, each in declared.items():
        if name not in values and each.default is each.default_factory:  # both are missing
            raise InputError(f"{kind.__name__} needs the option {name}")
    return values


def _value_of(text: str, declared: Field[Any]) -> object:
    if type(declared.default) is str or declared.type in (str, "str"):
        return text
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return int(number) if (number := float(text)).is_integer() else number  # as in 1e3
    return {"true": True, "false": False}.get(text.lower(), text)
