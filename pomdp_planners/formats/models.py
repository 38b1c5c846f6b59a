"""This module loads and saves model files, whose format it tells by their content."""

from __future__ import annotations

import re
from pathlib import Path

from pomdp_planners.errors import InputError
from pomdp_planners.formats.cassandra.reader import read_pomdp
from pomdp_planners.formats.cassandra.writer import write_pomdp
from pomdp_planners.formats.disk import suffix_of
from pomdp_planners.formats.kinds import SUFFIXES, format_of
from pomdp_planners.formats.pomdpx import read_pomdpx
from pomdp_planners.formats.text import read_text
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.memory import refusing_without_memory
from pomdp_planners.policies.kinds import Model

MAX_BYTES = 1_000_000_000


def load_model(path: str | Path) -> TabularModel:
    """Read a `.pomdp` or a POMDPX file, gzipped or not. A fault is an `InputError`."""
    path = Path(path)
    if (shown := format_of(path)) and SUFFIXES[shown] == "policy":
        raise InputError(f"{path}: is a policy, where a model is needed")
    with refusing_without_memory(f"{path}: reading this model"):
        text = read_text(path, MAX_BYTES)
        if not text or text.isspace():
            raise InputError(f"{path}, line 1: the file is empty")
        return (read_pomdpx if re.match(r"\s*<", text) else read_pomdp)(text, path)


def save_model(model: Model, path: str | Path) -> None:
    """Write a `.pomdp` or a `.pomdp.gz` file."""
    if suffix_of(Path(path)) != ".pomdp":
        raise InputError(f"{path}: a model can be written as .pomdp or .pomdp.gz")
    if not isinstance(model, TabularModel):
        raise InputError(f"{path}: the format cannot hold continuous actions or states")
    with refusing_without_memory(f"{path}: writing this model"):
        write_pomdp(model, Path(path))
