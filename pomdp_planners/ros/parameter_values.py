"""This module checks the values of parameters, in a file or a node. It imports no ROS."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.yaml_files import flag, number, numbers, read_mapping
from pomdp_planners.ros.parameter_table import (
    MOST,
    NODES,
    Parameter,
    all_parameters,
    find,
    parameters_of,
)

logger = logging.getLogger(__name__)

MARK = "ros__parameters"
RCLPY_FLAGS = ("use_sim_time", "start_type_description_service")
NEAR = 0.8  # the likeness from which an unknown name is taken for a slip, not for another's
DEEPEST = 20  # levels of a file

Values = dict[str, Any]


def is_rclpys(name: str) -> bool:
    """Say whether rclpy itself declares a parameter."""
    return name in RCLPY_FLAGS or name.startswith("qos_overrides.")


def checked(given: Mapping[str, Any]) -> Values:
    """Return those of the parameters that some node of ours has, each in its own type.

    Any other is an error if it looks like ours. If not, it may be meant for another package.
    """
    values = {}
    for name, value in given.items():
        if parameter := find(name):
            values[name] = _typed(parameter, value, f"parameter {name}")
        elif name in RCLPY_FLAGS:
            values[name] = flag(_text(value), f"parameter {name}")
        elif not is_rclpys(name):
            _report_unknown(name)
    return values


def read_parameter_file(path: Path) -> list[tuple[str, Values]]:
    """Return the sections that can be for our nodes, in order: a pattern and its values."""
    content, sections = read_mapping(path), []
    try:
        for pattern, given in _sections(content, ""):
            last = pattern.rpartition("/")[2]
            if last in NODES:
                _check_own(last, given)
            elif last not in ("*", "**"):
                if get_close_matches(last, NODES, 1, NEAR):
                    raise InputError(f"there is no node '{last}'; {suggest(last, NODES)}")
                continue
            sections.append((pattern, checked(given)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not sections:
        raise InputError(f"{path}: has no section for /** or for one of {', '.join(NODES)}")
    return sections


def values_for(sections: list[tuple[str, Values]], namespace: str, node: str) -> Values:
    """Return a node's values. Later sections win; as in Nav2, a bare name fits any namespace."""
    name, values = "/".join(["", *filter(None, namespace.split("/")), node]), {}
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    for pattern, given in sections:
        parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/")[1:])
        if pattern == f"/{node}" or re.fullmatch("".join(parts), name):
            values.update(given)
    return {key: value for key, value in values.items() if value is not None}


def _sections(content: Mapping[str, Any], above: str) -> Iterator[tuple[str, Values]]:
    for key, value in content.items():
        if key != MARK and get_close_matches(key, [MARK], 1, NEAR):
            raise InputError(f"unknown key '{key}' under '{above}'; did you mean '{MARK}'?")
        if not isinstance(value, dict) or (key == MARK and not above) or above.count("/") > DEEPEST:
            raise InputError(f"'{key}' must stand under a node's name or /**, and then {MARK}")
        if key == MARK:
            yield above, dict(_flattened(value, ""))
        else:
            yield from _sections(value, f"{above}/{key.strip('/')}")


def _flattened(content: Mapping[str, Any], above: str) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, dict) and above.count(".") < DEEPEST:
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield above + key, value


def _check_own(node: str, given: Values) -> None:
    for name in given:
        if name not in parameters_of(node) and not is_rclpys(name):
            owners = [other for other in NODES if name in parameters_of(other)]
            hint = f"it is for {', '.join(owners)}" if owners else _nearest(name)
            raise InputError(f"{node} has no parameter '{name}'; {hint}")


def _report_unknown(name: str) -> None:
    known, group = all_parameters(), name.partition(".")[0]
    spelt_out = [*known, *RCLPY_FLAGS, *(each.rpartition(".")[2] for each in known)]
    in_a_group = any(each.startswith(f"{group}.") for each in known)
    if in_a_group or get_close_matches(name, spelt_out, 1, NEAR):
        raise InputError(f"unknown parameter '{name}'; {_nearest(name)}")
    logger.warning(f"the parameter '{name}' is unknown, and ignored; {_nearest(name)}")


def _nearest(name: str) -> str:
    """Suggest the likest name, which may be that of a field outside its group."""
    known = [*all_parameters(), *RCLPY_FLAGS]
    fields = {each.rpartition(".")[2]: each for each in reversed(known)}
    close = get_close_matches(name, [*known, *fields], 1, 0)[0]
    return f"did you mean '{close if close in known else fields[close]}'?"


def _text(value: Any) -> Any:
    """Return a value as `read_mapping` would have given it."""
    if isinstance(value, str | dict):
        return value
    return [_text(item) for item in value] if hasattr(value, "__iter__") else str(value)


def _typed(parameter: Parameter, value: Any, where: str) -> Any:
    kind, text = type(parameter.default), _text(value)
    if parameter.parts:
        return list(numbers(text, parameter.parts, where)) if text else None
    if where.endswith(".footprint") and isinstance(text, list):
        return str(text).replace("'", "")  # ROS has no list of lists, so Nav2 writes it as a text
    if kind is bool:
        return flag(text, where)
    if kind in (str, list):
        words = text if kind is list and isinstance(text, list) else [text]
        if not all(isinstance(word, str) for word in words):
            raise InputError(f"{where} must be {'text' if kind is str else 'a list of texts'}")
        return text if kind is str else words or parameter.default
    found, high = number(text, where), min(parameter.high, MOST if kind is int else parameter.high)
    if kind is int and found != int(found):
        raise InputError(f"{where} must be a whole number, not {text}")
    if not parameter.low <= found <= high:
        raise InputError(f"{where} must be between {parameter.low:g} and {high:g}, not {text}")
    return kind(found)
