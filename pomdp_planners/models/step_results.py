"""This module tells what a simulator's results mean, in our order or in Gymnasium's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.calls import shown


class Order(NamedTuple):
    """An `Order` holds the position of each of `step`'s results, or None if it is not given."""

    state: int
    observation: int
    reward: int
    done: int
    truncated: int | None = None
    duration: int | None = None


def order_of(results: Any) -> Order:
    """Return the order of a step's results, for one state or for many.

    A last dictionary is Gymnasium's `info`. Where no state is given, it is the observation.
    """
    count = len(results) if isinstance(results, Sequence) else 0
    if count and isinstance(results[-1], Mapping):
        count -= 1
        if count == 3:
            return Order(0, 0, 1, 2)
        if count == 4 and _is_boolean(results[2]):
            return Order(0, 0, 1, 2, truncated=3)
    if count == 4:
        return Order(0, 1, 2, 3)
    if count == 5:
        if _is_boolean(results[4]) or len(results) == 6:
            return Order(0, 1, 2, 3, truncated=4)
        return Order(0, 1, 2, 3, duration=4)
    raise InputError(
        f"step must return states, observations, rewards and done, not {shown(results)}"
    )


def _is_boolean(value: Any) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, bool) or getattr(first, "dtype", None) == np.dtype(bool)
