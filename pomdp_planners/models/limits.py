"""This module limits a model's size, which is checked before anything of that size is made."""

from __future__ import annotations

from pomdp_planners.errors import InputError

LIMITS = {
    "states": 2_000_000,
    "actions": 100_000,
    "observations": 1_000_000,
    "state-action pairs": 50_000_000,
    "entries": 100_000_000,  # the non-zero ones of the transition or the observation tables
}


def check_size(what: str, count: int) -> None:
    """Raise an `InputError` if there are more of `what`, a key of `LIMITS`, than it allows."""
    if count > LIMITS[what]:
        raise InputError(f"{count:,} {what} are more than the limit of {LIMITS[what]:,}")
