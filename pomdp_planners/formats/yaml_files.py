"""This module reads YAML as people save it, with messages that name the file and the field."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import yaml

from pomdp_planners.errors import InputError, located, nearest, suggest
from pomdp_planners.formats.text import line_at, parse_number, read_text
from pomdp_planners.options import Options

MAX_BYTES, MAX_DEPTH = 1_000_000, 50
BYTES_A_VALUE = 10  # the limit on a file's size also limits its values, with aliases written out
Kind = TypeVar("Kind", bound=Options)


class _Loader(yaml.BaseLoader):
    """This leaves every scalar as text, since YAML 1.1 reads `5e-2` as a word and `no` as false."""

    def __init__(self, text: str, max_values: int) -> None:
        super().__init__(text)
        self._max_values, self._values, self._depth = max_values, 0, 0
        self._anchored: dict[str | None, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, before = self.peek_event(), self._values
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _fault(f"it nests deeper than {MAX_DEPTH}, the limit", event)
        node = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):  # one within its own anchor has no end
            self._values += self._anchored.get(event.anchor, self._max_values)
        else:
            self._values += 1
            self._anchored[event.anchor] = self._values - before
        if self._values > self._max_values:
            raise _fault(f"it holds more than {self._max_values:,} values, the limit", event)
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _fault("a key must be a name", key)
            if key.value in lines:
                raise _fault(f"'{key.value}' is given twice, first on line {lines[key.value]}", key)
            lines[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)


def _fault(problem: str, place: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)


def read_mapping(path: Path) -> dict[str, Any]:
    """Return a file's top-level mapping. Its scalars are strings: convert them with `number`."""
    content = read_yaml(path, MAX_BYTES)
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: expected lines of the form 'name: value'")
    return content or {}


def read_yaml(path: Path, max_bytes: int) -> Any:
    """Return a file's content, with every scalar as text, or None if it has only comments."""
    typed = read_text(path, max_bytes)
    text = typed.expandtabs(2)
    try:
        return _Loader(text, max_bytes // BYTES_A_VALUE).get_single_data()
    except yaml.reader.ReaderError as error:
        line, cause = line_at(text, error.position), f"it has the character {error.character:#04x}"
    except yaml.MarkedYAMLError as error:
        line, cause = error.problem_mark.line + 1 if error.problem_mark else 1, str(error.problem)
        if error.context_mark and error.context_mark.line + 1 != line:
            cause = f"{error.context} from line {error.context_mark.line + 1}, {cause}"
        if "\n " in typed and re.search(r"\n *\t", typed):
            cause += "; its lines are indented with both tabs and spaces"
    raise InputError(f"{path}, line {line}: not valid YAML: {cause}")


def _show(value: object) -> str:
    return repr(value[:40]) if isinstance(value, str) else f"a {type(value).__name__}"


def number(value: object, where: str) -> float:
    """Convert a scalar to a finite number, or raise `InputError` that begins with `where`."""
    if isinstance(value, str) and math.isfinite(parsed := parse_number(value)):
        return parsed
    raise InputError(f"{where} must be a number, not {_show(value)}")


def numbers(value: object, names: str, where: str) -> tuple[float, ...]:
    """Convert a list that must have a number for each of the `names`, such as "x, y"."""
    if not isinstance(value, list) or len(value) != names.count(",") + 1:
        raise InputError(f"{where} must be a list [{names}]")
    return tuple(number(item, where) for item in value)


def points(entry: object, fewest: int, where: str) -> tuple[tuple[float, float], ...]:
    """Convert a list of at least `fewest` pairs [x, y]."""
    if not isinstance(entry, list) or len(entry) < fewest:
        raise InputError(f"{where} must be a list of at least {fewest} [x, y]")
    return tuple((x, y) for x, y in (numbers(point, "x, y", where) for point in entry))


def flag(value: object, where: str) -> bool:
    """Convert a scalar such as `1`, `true` or `off` to a boolean."""
    word = value.strip().lower() if isinstance(value, str) else None
    if word in ("1", "1.0", "true", "yes", "on"):
        return True
    if word in ("0", "0.0", "false", "no", "off"):
        return False
    raise InputError(f"{where} must be 0, 1, true or false, not {_show(value)}")


def choice(value: object, valid: Iterable[str], where: str) -> str:
    """Return which of the `valid` words a scalar is, in any case."""
    names, word = list(valid), value.strip().lower() if isinstance(value, str) else ""
    if word not in names:
        raise InputError(f"{where} cannot be {_show(value)}; {suggest(word, names)}")
    return word


def check_keys(mapping: dict[str, Any], valid: Iterable[str], where: str) -> None:
    """Raise `InputError` for a key that is not valid, and suggest the nearest that is."""
    names = list(valid)
    for key in mapping:
        if key not in names:
            raise InputError(f"{where}: unknown key '{key}'; {suggest(key, names)}")


def require_keys(mapping: dict[str, Any], required: Sequence[str], where: str) -> None:
    """Raise `InputError` naming each missing key, and any other that may be its misspelling."""
    meant = {nearest(key, required): key for key in mapping if key not in required}
    missing = [
        f"a line '{key}:'" + (f" (is '{meant[key]}' a misspelling of it?)" if key in meant else "")
        for key in required
        if key not in mapping
    ]
    if missing:
        raise InputError(f"{where} needs {', '.join(missing)}")


def options_from(kind: type[Kind], mapping: dict[str, Any], where: str) -> Kind:
    """Make options of a class from a mapping that `read_mapping` gave."""
    types = {declared.name: type(declared.default) for declared in fields(kind)}
    check_keys(mapping, types, where)
    values: dict[str, Any] = {}
    for key, text in mapping.items():
        value = (flag if types[key] is bool else number)(text, f"{where}: {key}")
        values[key] = int(value) if types[key] is int and value == int(value) else value
    with located(where):
        return kind(**values)
