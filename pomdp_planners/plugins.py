"""This module finds the solvers, domains and policies that other packages add by entry points.

Reading the installed packages' metadata takes time, so callers come here only for a name that is
not built in. That is also why no plug-in can replace a built-in.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pomdp_planners.errors import InputError

logger = logging.getLogger(__name__)


class Plugin(NamedTuple):
    """A `Plugin` is one name in an entry-point group, with each package that declares it."""

    group: str  # "solvers", "domains" or "policies"
    name: str
    targets: dict[str, str]  # by package, as "module:attribute"

    @property
    def package(self) -> str:
        """This is the name under which pip installed it."""
        return " and ".join(sorted(self.targets))

    def __str__(self) -> str:
        return f"the plug-in '{self.name}' (in pomdp_planners.{self.group}, from {self.package})"

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Turn whatever the plug-in's code raises into an `InputError` that names the plug-in."""
        try:
            yield
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{self} failed: {cause}") from error

    def load(self) -> Any:
        """Import the class or function that the entry point names."""
        if len(self.targets) > 1:
            raise InputError("two packages use this name; uninstall one")
        return resolve_name(*self.targets.values())


def installed(group: str) -> dict[str, Plugin]:
    """Return the plug-ins of the group `pomdp_planners.GROUP` by name, without importing them."""
    from importlib.metadata import distributions

    found: dict[str, Plugin] = {}
    for package in distributions():
        try:
            entries = package.entry_points.select(group=f"pomdp_planners.{group}")
        except (TypeError, ValueError) as error:
            logger.warning(f"the entry points of {package.name} cannot be read: {error}")
            continue
        for entry in entries:
            plugin = found.setdefault(entry.name, Plugin(group, entry.name, {}))
            plugin.targets.setdefault(package.name, entry.value.partition("[")[0].replace(" ", ""))
    return dict(sorted(found.items()))
