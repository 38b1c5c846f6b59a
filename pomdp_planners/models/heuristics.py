"""This module defines the advice that a generative model can give to online search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Heuristics:
    """`Heuristics` guide online search by a summary (M,) of the history, and never by the state.

    Each is optional. Actions are positions. The search runs compiled if the model's `step` is a
    Numba function, and so are those given of `update`, `useful`, `rollout` and `bounds`.

    Args:
        summarise: from equally likely first states (n, D), or None for the model's start, to the
            first summary. Without it the summary is empty.
        update: takes a summary, an action and its observation (K,), and changes the summary.
        useful: from a summary and an action to whether the search should try it.
        rollout: from a summary and a generator to the action that a rollout takes.
        bounds: from a summary to the value of some policy, and an optimistic value. It replaces
            the rollouts. The second need not be a strict bound: the lower, the deeper the search.
        draw: from a summary, a count and a generator to states (count, D) drawn from the belief,
            where the summary tells that exactly. It replaces the particle filter.
    """

    summarise: Callable[[Floats | None], ArrayLike] | None = None
    update: Callable[[Floats, int, Floats], None] | None = None
    useful: Callable[[Floats, int], bool] | None = None
    rollout: Callable[[Floats, np.random.Generator], int] | None = None
    bounds: Callable[[Floats], tuple[float, float]] | None = None
    draw: Callable[[Floats, int, np.random.Generator], ArrayLike] | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            if (given := getattr(self, each.name)) is not None and not callable(given):
                raise InputError(f"the heuristic {each.name} must be a function, not {given!r:.60}")
