"""This module ends a solve from deep in its work, so that a slow model cannot outlast a limit."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.parallel import InlineExecutor
from pomdp_planners.solvers.base import Cancel, Stopwatch

GRACE = 0.1  # seconds after a limit or a cancel, for finishing a policy
PART_SHARE = 0.02  # of a time limit, for one call of a model's function
FIRST_PART, GROWTH = 16, 4


class StoppedError(Exception):
    """This unwinds work that must end. The solver catches it, and returns what it had before."""


def check(stop: Cancel) -> None:
    """Raise `StoppedError` if the work must end."""
    if stop():
        raise StoppedError


def with_grace(watch: Stopwatch) -> Cancel:
    """Return a `Cancel` that holds from `GRACE` after the limit, or after it finds a cancel."""
    deadline = math.inf

    def stop() -> bool:
        nonlocal deadline
        if deadline == math.inf and watch.expired():
            deadline = min(watch.seconds, watch.limit) + GRACE
        return watch.seconds >= deadline

    return stop


def stop_for_jobs(executor: Executor, watch: Stopwatch) -> Cancel:
    """Return a `Cancel` that jobs can take. Other processes know only the wall clock's deadline."""
    if isinstance(executor, InlineExecutor):
        return watch.expired
    return partial(_is_past, time.time() - watch.seconds + watch.limit)


def _is_past(deadline: float) -> bool:
    return time.time() > deadline


class Parts:
    """`Parts` gives a function as many rows at a time as have proved quick beside a time limit."""

    def __init__(self, watch: Stopwatch) -> None:
        self._watch, self._work = watch, FIRST_PART if watch.limit < math.inf else 2**62

    def apply(
        self, function: Callable[[slice], Floats], rows: int, stop: Cancel, cost: int = 1
    ) -> Floats:
        """Join the function's results for slices of so many `rows`, each of this `cost`."""
        watch, first = self._watch, 0
        results: list[Floats] = []
        while first < rows or not results:
            check(stop)
            began, count = watch.seconds, min(max(self._work // cost, 1), rows - first)
            results.append(function(slice(first, first := first + count)))
            if GROWTH * (watch.seconds - began) < PART_SHARE * watch.limit:
                self._work = max(self._work, GROWTH * count * cost)
        return results[0] if len(results) == 1 else np.concatenate(results)
