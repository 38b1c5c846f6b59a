"""Opening whichever kind of file a command was given. The maps' code is slow to import."""

from __future__ import annotations

import logging
from argparse import Namespace
from contextlib import suppress
from typing import Any

from pomdp_planners.catalog import DOMAINS, changed, is_domain, open_model
from pomdp_planners.errors import InputError
from pomdp_planners.formats.archive import read_archive
from pomdp_planners.formats.kinds import Kind, is_archive, kind_of
from pomdp_planners.formats.policies import Model, StoredPolicy, from_archive, read_stored
from pomdp_planners.resources import find_map

logger = logging.getLogger(__name__)


def kind_named(name: str) -> Kind:
    return "model" if is_domain(name) else kind_of(find_map(name, DOMAINS))


def open_file(arguments: Namespace) -> Any:
    """A model, a `StoredPolicy`, a map's `MapSolver`, or a policy for a map."""
    if (kind := kind_named(arguments.file)) == "model":
        return open_model(arguments.file)
    path = find_map(arguments.file)
    if kind == "bag":
        raise InputError(f"{path}: is a bag or a folder; replay draws a bag")
    if kind == "scenario":
        raise InputError(f"{path}: is a scenario; demo draws a run of it")
    if kind == "parameter file":
        raise InputError(f"{path}: is a parameter file, which only check reads")
    if kind == "map":
        from pomdp_planners.cli.scene import open_map

        return open_map(path, arguments)
    if not is_archive(path):
        return read_stored(path)
    header, arrays = read_archive(path)
    if header.get("kind") == "search":
        from pomdp_planners.tasks.search.storage import search_from

        return search_from(path, header, arrays)
    if header.get("kind") == "navigation":
        from pomdp_planners.robot.driving.storage import navigation_from

        return navigation_from(path, header, arrays)
    return from_archive(path, header, arrays)


def as_solved(model: Model, stored: StoredPolicy) -> Model:
    """The model with the discount and the horizon that the policy was solved for."""
    discount = None if stored.discount == model.discount else stored.discount
    solved, horizon = model, None if getattr(model, "horizon", None) else stored.horizon
    with suppress(InputError):  # a model that takes neither is left for the fingerprint to judge
        solved = changed(model, discount, horizon)
    stored.check_fits(solved)
    if discount is not None:
        logger.warning(f"{stored.path}: was solved with a discount of {discount}, so that is used")
    return solved


def model_for(stored: StoredPolicy, arguments: Namespace) -> Model | None:
    return as_solved(open_model(arguments.model), stored) if arguments.model else None


def refuse_flags(arguments: Namespace, what: str, *flags: str) -> None:
    for flag in flags:
        if getattr(arguments, flag, None) is not None:
            raise InputError(f"--{flag.replace('_', '-')} does not apply to {what}")
