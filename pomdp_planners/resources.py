"""This module finds the bundled maps and parameters, and the folder for solved policies."""

from __future__ import annotations

import os
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import named_file

MAPS = ("house", "office", "hall")


def bundled(relative: str) -> Path:
    """Find a file such as `maps/house.yaml`, in a checkout or in an installation's `share`."""
    package = Path(__file__).resolve().parent
    for root in [package.parent, *(up / "share" / package.name for up in package.parents)]:
        # Another package may have left a `config` or a `maps` in site-packages.
        if (root / "package.xml").is_file() and (root / relative).exists():
            return root / relative
    raise InputError(f"{relative} is missing from this installation of {package.name}")


def cache_folder() -> Path:
    """Return `$POMDP_PLANNERS_CACHE`, or else `pomdp_planners` in the user's cache."""
    if chosen := os.environ.get("POMDP_PLANNERS_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pomdp_planners"


def find_map(name: str, others: Iterable[str] = ()) -> Path:
    """Find a map by its path or bundled name. `others` are more names that may have been meant."""
    if name in MAPS and not Path(name).is_file():
        return bundled(f"maps/{name}.yaml")
    return named_file(name, chain(MAPS, others))
