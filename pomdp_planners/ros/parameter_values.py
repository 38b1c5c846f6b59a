"""This module checks the values of parameters, in a file or a node. It imports no ROS."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from pomdp_planners.errors import InputError
from pomdp_planners.formats.yaml_files import flag, number, numbers
from pomdp_planners.ros.parameter_table import (
    MOST,
    NAV2_NAMES,
    NODES,
    Parameter,
    all_parameters,
    find,
    parameters_of,
)
from pomdp_planners.ros.qos_overrides import PREFIX, read_override

logger = logging.getLogger(__name__)

RCLPY_FLAGS = ("use_sim_time", "start_type_description_service")
NEAR = 0.8  # the likeness from which an unknown name is taken for a slip, not for another's
TOPIC = re.compile(r"(~?/)?(?!\d)(\w|\{(node|ns|namespace)\})+(/(?!\d)(\w|\{node\})+)*", re.ASCII)

Values = dict[str, Any]


def is_rclpys(name: str) -> bool:
    """Say whether rclpy itself declares a parameter."""
    return name in RCLPY_FLAGS or name.startswith(PREFIX)


def checked(given: Mapping[str, Any]) -> Values:
    """Return those of the parameters that some node of ours has, each in its own type.

    Any other is an error if it looks like ours. If not, it may be meant for another package.
    """
    values = {}
    for name, value in given.items():
        own = NAV2_NAMES.get(name, name)
        if parameter := find(own):
            typed = _typed(parameter, value, f"parameter {name}")
            if own.endswith("_topic") and typed and not TOPIC.fullmatch(typed):
                raise InputError(f"parameter {name} must be a topic's name, not '{typed}'")
            if own == name or own not in given:
                values[own] = typed
            elif typed != _typed(parameter, given[own], f"parameter {own}"):
                logger.warning(f"the parameter '{name}' is ignored, since '{own}' is given too")
        elif name in RCLPY_FLAGS:
            values[name] = flag(as_text(value), f"parameter {name}")
        elif name.startswith(PREFIX):
            values[name] = read_override(name, as_text(value)).value
        else:
            _report_unknown(name)
    return values


def check_own(node: str, given: Values) -> None:
    """Raise `InputError` for a parameter that this node does not have."""
    for name in (NAV2_NAMES.get(each, each) for each in given):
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


def as_text(value: Any) -> Any:
    """Return a value as `read_mapping` would have given it."""
    if isinstance(value, str | dict):
        return value
    return [as_text(item) for item in value] if hasattr(value, "__iter__") else str(value)


def _typed(parameter: Parameter, value: Any, where: str) -> Any:
    kind, text = type(parameter.default), as_text(value)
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
