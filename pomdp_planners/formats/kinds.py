"""This module tells what a file holds from its content, or else its name, importing no reader."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Literal

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading, suffix_of
from pomdp_planners.formats.text import GZIP, read_head

Kind = Literal["map", "model", "policy", "bag", "scenario", "parameter file"]

SUFFIXES: dict[str, Kind] = {
    **dict.fromkeys((".yaml", ".yml"), "map"),
    **dict.fromkeys((".pomdp", ".pomdpx"), "model"),
    **dict.fromkeys((".npz", ".alpha", ".pg", ".policy"), "policy"),
    **dict.fromkeys((".db3", ".mcap", ".bag"), "bag"),
}
ZIP = b"PK\x03\x04"
HEAD = 1 << 20  # bytes in which a format must show, after any comments
COMMENT = re.compile(r"#.*")
XML_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
XML_ROOT = re.compile(r"<(\w+)")
XML_FORMATS = {"pomdpx": ".pomdpx", "Policy": ".policy"}
TEXT_FORMATS = {  # how each begins, without its comments
    ".pomdp": re.compile(
        r"(?=(discount|values|states|actions|observations)\s*:)(?=.*?states\s*:)(?=.*?actions\s*:)",
        re.DOTALL,
    ),
    ".policy": re.compile(r"\{.*?numPlanes\s*=>", re.DOTALL),
    ".alpha": re.compile(r"\d+[ \t]*\n\s*[-+.\d]"),
    ".pg": re.compile(r"\d+[ \t]+\d+([ \t]+(\d+|-|X))+[ \t]*(\n|\Z)"),
}
TASK_KEY, IMAGE_KEY = (
    re.compile(rb"^\W{0,4}%s\W?\s*:" % key, re.M) for key in (b"(task|goals?)", b"image")
)
PARAMETERS_KEY = re.compile(rb"^[^#\n]*(ros_+param\w*|/\*\*)\W?\s*:", re.MULTILINE)
EMPTY_YAML = re.compile(r"\s*(---\s*)?((\{\s*\}|~|null)\s*)?(\.\.\.\s*)?")  # only parameters may be
MAP_KEY = re.compile(rb"^\W{0,4}(image|resolution)\W?\s*:", re.MULTILINE)


def kind_of(path: Path) -> Kind:
    """Return what a file holds. A map's image or rooms file is refused, with what to give."""
    shown = format_of(path) if os.path.isfile(path) else None
    if shown and not (shown == ".pomdp" and _is_ros_yaml(path)):
        return SUFFIXES[shown]
    if suffix_of(path) in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path}: is an image; give the map's YAML file")
    if path.name.lower().endswith(".rooms.yaml"):
        raise InputError(f"{path}: is a rooms file; give its map, which reads it")
    if os.path.isdir(path) or path.name == "metadata.yaml":
        return "bag"
    head = _head(path)
    if SUFFIXES.get(suffix_of(path)) == "map":
        empty = EMPTY_YAML.fullmatch(COMMENT.sub("", read_head(path, HEAD)))
        return "parameter file" if empty else _kind_of_yaml(head)
    if suffix_of(path) in SUFFIXES:
        return SUFFIXES[suffix_of(path)]
    return "map" if not head.startswith(GZIP) and MAP_KEY.search(head) else "model"


def _is_ros_yaml(path: Path) -> bool:
    """Say whether a file is a map or parameters, whose own keys may read like a `.pomdp`'s."""
    head = _head(path)
    named = SUFFIXES.get(suffix_of(path)) == "map"
    return named and bool(IMAGE_KEY.search(head) or PARAMETERS_KEY.search(head))


def _kind_of_yaml(head: bytes) -> Kind:
    plain = head.replace(b"\0", b"").replace(b"\r", b"\n")  # it may be UTF-16
    if PARAMETERS_KEY.search(plain):
        return "parameter file"
    return "scenario" if TASK_KEY.search(plain) and not IMAGE_KEY.search(plain) else "map"


def format_of(path: Path) -> str | None:
    """Return the usual suffix of the model or policy format that a file's content shows, if any."""
    if _head(path).startswith(ZIP):
        return ".npz"
    text = read_head(path, HEAD).lstrip()
    if text.startswith("<"):
        root = XML_ROOT.search(XML_COMMENT.sub("", text))
        return XML_FORMATS.get(root[1]) if root else None
    text = COMMENT.sub("", text).lstrip()
    return next((suffix for suffix, start in TEXT_FORMATS.items() if start.match(text)), None)


def _head(path: Path) -> bytes:
    with reading(path) as file:
        return file.read(4096)
