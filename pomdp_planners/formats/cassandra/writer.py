"""This module writes `.pomdp` files, one entry a line, in the grammar that every reader has."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from pomdp_planners.formats.cassandra.preamble import KEYWORDS
from pomdp_planners.formats.text import write_text
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel

logger = logging.getLogger(__name__)

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
RESERVED = {*KEYWORDS, "uniform", "identity", "reset", "include", "exclude", "reward", "cost"}


def write_pomdp(model: TabularModel, path: Path) -> None:
    """Write a model. Comments give its visible part, its horizon and which reward forbids."""
    if model.openings.shape[0] > 1:
        logger.warning(
            f"{path}: the format cannot say that a part of the first state is seen. "
            "A comment says so, which other programs will ignore."
        )
    write_text(path, _statements(model))


def _statements(model: TabularModel) -> Iterator[str]:
    yield f"discount: {_decimal(model.discount)}\nvalues: reward\n"
    yield f"states: {_declaration(model.state_names)}\n"
    yield f"actions: {_declaration(model.action_names)}\n"
    yield f"observations: {_declaration(model.observation_names)}\n"
    yield f"start: {' '.join(map(_decimal, model.start.tolist()))}\n"
    if model.visible is not None:
        yield f"# pomdp_planners visible: {' '.join(map(str, model.visible.tolist()))}\n"
    if model.horizon is not None:
        yield f"# pomdp_planners horizon: {model.horizon}\n"
    if model.allowed is not None and (penalty := float(model.reward[~model.allowed].min())):
        yield f"# pomdp_planners forbidden: {_decimal(penalty)}\n"
    for kind, tables in (("T", model.transition), ("O", model.observation)):
        if all(table is tables[0] for table in tables):
            yield _entries(f"{kind}: *", tables[0])
        else:
            yield from (_entries(f"{kind}: {a}", table) for a, table in enumerate(tables))
    for action, rewards in enumerate(model.reward.T.tolist()):
        yield "".join(
            f"R: {action} : {state} : * : * {_decimal(reward)}\n"
            for state, reward in enumerate(rewards)
            if reward
        )


def _entries(prefix: str, table: sparse.csr_array) -> str:
    entries = table.tocoo()
    parts = (entries.row.tolist(), entries.col.tolist(), map(_decimal, entries.data.tolist()))
    return "".join(f"{prefix} : {s} : {to} {p}\n" for s, to, p in zip(*parts, strict=True))


def _decimal(value: float) -> str:
    """Return a number's exact text, with no exponent, which older readers cannot parse."""
    text = repr(value)
    return np.format_float_positional(value, trim="0") if "e" in text else text


def _declaration(labels: Labels) -> str:
    """Return the names if the format allows them all, and otherwise their count."""
    names = [re.sub(r"[^A-Za-z0-9_-]+", "_", str(label)).strip("_") for label in labels]
    if len(set(names) - RESERVED) == len(names) and all(map(NAME.fullmatch, names)):
        return " ".join(names)
    return str(len(names))
