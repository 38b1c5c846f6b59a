"""The command `list` names the domains and the solvers with their options, plug-ins included."""

from __future__ import annotations

import json
import logging
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

from pomdp_planners.catalog import DOMAINS, SOLVERS, plugin_solver, solver_class
from pomdp_planners.cli.report import Answer
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policy_kinds import built_in_kind, plugin_kind
from pomdp_planners.plugins import Plugin, installed
from pomdp_planners.resources import MAPS
from pomdp_planners.solvers.online import DESPOT

logger = logging.getLogger(__name__)


def run(arguments: Namespace) -> Answer:
    """List what can be used. A plug-in that cannot is left out, with a warning."""
    domains = {name: domain.meaning for name, domain in DOMAINS.items()}
    for plugin, builder in _usable("domains", lambda name: name in (*DOMAINS, *MAPS), _builder):
        domains[plugin.name] = _meaning(plugin, builder)
    solvers = [
        (name, solver.meaning, kind, solver_class(name, kind))
        for name, solver in SOLVERS.items()
        for kind in solver.classes
    ]
    for plugin, (solver, kinds) in _usable("solvers", SOLVERS.get, plugin_solver):
        solvers += [(plugin.name, _meaning(plugin, solver), kind, solver) for kind in kinds]
    added = _usable("policies", built_in_kind, plugin_kind)
    policies = {plugin.name: _meaning(plugin, kind.held) for plugin, kind in added}

    lines = ["Domains", *(f"  {name:<22} {meaning}" for name, meaning in domains.items())]
    lines.append("\nSolvers, with the defaults of --option")
    options: dict[str, dict[str, object]] = {}
    for name, meaning, kind, solver in solvers:
        declared = [field for field in fields(solver) if field.init]
        options.setdefault(name, {})[kind] = {field.name: _default(field) for field in declared}
        lines += [f"  {name:<22} {meaning} ({kind})", *map(_option_line, declared)]
    online = [field for field in fields(DESPOT) if field.metadata]
    lines += ["\nThe policy online of evaluate", *map(_option_line, online)]
    if policies:
        lines.append("\nKinds of policy from other packages")
        lines += [f"  {name:<22} {meaning}" for name, meaning in policies.items()]
    data = {"domains": list(domains), "solvers": list(options), "policies": list(policies)}
    defaults = {"options": options, "online": {field.name: _default(field) for field in online}}
    return Answer(data | defaults, "\n".join(lines))


def _option_line(field: Field[Any]) -> str:
    default = _default(field)
    setting = f"{field.name}={default if isinstance(default, str) else json.dumps(default)}"
    return f"      {setting:<22} {field.metadata.get('meaning', '')}".rstrip()


def _usable(
    group: str, built_in: Callable[[str], object], load: Callable[[Plugin], Any]
) -> list[tuple[Plugin, Any]]:
    loaded = []
    for name, plugin in installed(group).items():
        try:
            if built_in(name):
                raise InputError(f"{plugin} is ignored, because its name is built in")
            loaded.append((plugin, load(plugin)))
        except InputError as error:
            logger.warning(error)
    return loaded


def _builder(plugin: Plugin) -> object:
    with plugin.named_in_errors():
        if not callable(builder := plugin.load()):
            raise InputError("it must be a function that returns a model")
    return builder


def _meaning(plugin: Plugin, loaded: object) -> str:
    """Return the first line of a plug-in's docstring, and its package."""
    first = (loaded.__doc__ or "").strip().partition("\n")[0].rstrip(".")
    return f"{first.removeprefix('Options:')} [{plugin.package}]".lstrip()


def _default(field: Field[Any]) -> object:
    """Return an option's default, or None if it has none that JSON can hold."""
    finite = isinstance(field.default, float) and math.isfinite(field.default)
    return field.default if finite or isinstance(field.default, int | str) else None
