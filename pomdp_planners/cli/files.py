"""This module opens whichever kind of file a command was given. Maps' code is slow to import."""

from __future__ import annotations

import logging
from argparse import Namespace
from contextlib import suppress
from typing import Any

from pomdp_planners.catalog import DOMAINS, changed, domain_names, is_domain, open_model
from pomdp_planners.errors import InputError
from pomdp_planners.formats.kinds import Kind, kind_of
from pomdp_planners.formats.policies import StoredPolicy, read_stored
from pomdp_planners.policies.kinds import Model
from pomdp_planners.resources import MAPS, find_map

logger = logging.getLogger(__name__)


def kind_named(name: str) -> Kind:
    """Return what a name on the command line stands for: a domain, a bundled map or a file."""
    if (name in DOMAINS or name not in MAPS) and is_domain(name):  # no plug-in replaces a map
        return "model"
    return kind_of(find_map(name, domain_names()))


def open_file(arguments: Namespace) -> Any:
    """Return the model, the `StoredPolicy` or the map's `MapSolver` that the argument names."""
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
    return read_stored(path, or_for_map=True)


def as_solved(model: Model, stored: StoredPolicy) -> Model:
    """Return the model with the discount and the horizon that the policy was solved for."""
    discount = None if stored.discount == model.discount else stored.discount
    solved, horizon = model, None if getattr(model, "horizon", None) else stored.horizon
    with suppress(InputError):  # a model that takes neither is left for the fingerprint to judge
        solved = changed(model, discount, horizon)
    stored.check_fits(solved)
    if discount is not None:
        logger.warning(f"{stored.path}: was solved with a discount of {discount}, so that is used")
    return solved


def model_for(stored: StoredPolicy, arguments: Namespace) -> Model | None:
    """Return the model that `--model` names, as the policy was solved for it, or None."""
    if stored.for_map:
        refuse_flags(arguments, "this file", "model")
    return as_solved(open_model(arguments.model), stored) if arguments.model else None


def refuse_flags(arguments: Namespace, what: str, *flags: str) -> None:
    """Raise an `InputError` if any of these flags was given, as it does not apply to `what`."""
    for flag in flags:
        if getattr(arguments, flag, None) is not None:
            raise InputError(f"--{flag.replace('_', '-')} does not apply to {what}")
