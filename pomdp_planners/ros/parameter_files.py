"""This module reads a parameter file, and finds each node's part of it. It imports no ROS."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.yaml_files import MAX_BYTES, read_yaml
from pomdp_planners.ros.parameter_table import GROUPS, NODES, find
from pomdp_planners.ros.parameter_values import NEAR, Values, check_own, checked

logger = logging.getLogger(__name__)

MARK = "ros__parameters"
DEEPEST = 20  # levels of a file
WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}
NOTHING = (None, "", "~", "null", "Null", "NULL")  # what is left when all lines are commented out
HEADINGS = {"qos_overrides", *(group.name for group in GROUPS)}

Section = tuple[str, Values]  # a pattern of nodes' names, and its values


def read_parameter_file(path: Path) -> list[Section]:
    """Return the sections that can be for our nodes, in order. An empty file has none."""
    every, sections = _read_sections(path), []
    try:
        for pattern, given in every:
            last = pattern.rpartition("/")[2]
            if last in NODES:
                check_own(last, given)
            elif last not in WILDCARDS:
                if get_close_matches(last, NODES, 1, NEAR):
                    raise InputError(f"there is no node '{last}'; {suggest(last, NODES)}")
                if ours := [name for name in given if "." in name and find(name)]:
                    logger.warning(
                        f"{path}: the section {pattern} is ignored, with its {ours[0]}, since "
                        f"'{last}' is none of our nodes; for a namespace, write {pattern}/**"
                    )
                continue
            sections.append((pattern, checked(given)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not any(given for _, given in every):
        logger.warning(f"{path}: sets no parameter, so each has its default")
    elif not sections:
        raise InputError(f"{path}: has no section for /** or for one of {', '.join(NODES)}")
    return sections


def values_by_node(path: Path | None, namespace: str = "") -> dict[str, Values]:
    """Return what a file gives each node in a namespace, and warn of a section that fits none."""
    sections = read_parameter_file(path) if path else []
    for pattern, given in sections:
        if given and not any(_serves(pattern, namespace, node) for node in NODES):
            _warn_of_ignored(path, pattern, f"no node in the namespace {_joined(namespace)}")
    return {node: values_for(sections, namespace, node) for node in NODES}


def values_for(sections: Iterable[Section], namespace: str, node: str) -> Values:
    """Return a node's values. Later sections win; as in Nav2, a bare name fits any namespace."""
    values: Values = {}
    for pattern, given in sections:
        if _serves(pattern, namespace, node):
            values.update(given)
    return {key: value for key, value in values.items() if value is not None}


def warn_of_skipped_sections(path: Path, name: str) -> None:
    """Warn of what rcl skips in silence: the sections for a node, but in another namespace.

    `name` is the node's whole name. To rcl, a bare name fits no namespace but the root.
    """
    for pattern, given in _read_sections(path):
        meant = pattern.rpartition("/")[2] in (*WILDCARDS, name.rpartition("/")[2])
        if given and meant and not _fits(pattern, name):
            _warn_of_ignored(path, pattern, f"another name than {name}")


def _warn_of_ignored(path: Path | None, pattern: str, fitted: str) -> None:
    logger.warning(f"{path}: the section {pattern} is ignored, since it fits {fitted}")


def _joined(*names: str) -> str:
    return "/" + "/".join(part for name in names for part in name.split("/") if part)


def _serves(pattern: str, namespace: str, node: str) -> bool:
    return pattern == f"/{node}" or _fits(pattern, _joined(namespace, node))


def _fits(pattern: str, name: str) -> bool:
    parts = (WILDCARDS.get(part, f"/{re.escape(part)}") for part in pattern.split("/")[1:])
    return bool(re.fullmatch("".join(parts), name))


def _read_sections(path: Path) -> list[Section]:
    if (content := read_yaml(path, MAX_BYTES)) in NOTHING:
        return []
    try:
        if not isinstance(content, dict):
            raise InputError(f"a parameter file has /** or a node's name, and under it {MARK}")
        return list(_sections(content, ""))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _sections(content: Mapping[str, Any], above: str) -> Iterator[Section]:
    for key, value in content.items():
        if key != MARK and get_close_matches(key, [MARK], 1, NEAR):
            raise InputError(f"unknown key '{key}' under '{above}'; did you mean '{MARK}'?")
        if value in NOTHING and key.rpartition("/")[2] in (MARK, *WILDCARDS, *NODES):
            continue
        if not isinstance(value, dict) or (key == MARK and not above) or above.count("/") > DEEPEST:
            raise InputError(f"'{key}' must stand under a node's name or /**, and then {MARK}")
        if key == MARK:
            yield above, dict(_flattened(value, ""))
        else:
            yield from _sections(value, _joined(above, key))


def _flattened(content: Mapping[str, Any], above: str) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, dict) and above.count(".") < DEEPEST:
            yield from _flattened(value, f"{above}{key}.")
        elif not (value in NOTHING and above + key in HEADINGS):
            yield above + key, value
