"""What all solvers share: their limits, their progress reports and their result."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from pomdp_planners.models.tabular import TabularModel

Policy = TypeVar("Policy")
Seed: TypeAlias = int | np.random.Generator
Cancel: TypeAlias = Callable[[], bool]


def never() -> bool:
    """The `Cancel` of work that must finish."""
    return False


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps. Each other field is as in `Solution`, or None if it is not known."""

    done: int
    total: int | None = None
    value: float | None = None
    upper_bound: float | None = None
    size: int | None = None


Report: TypeAlias = Callable[[Progress], None]


@dataclass(frozen=True)
class Solution(Generic[Policy]):
    """The best policy so far, and its value at the start belief if the model has a goal.

    `converged` is false if a limit or a cancellation came first. No policy is worth more than
    `upper_bound`.
    """

    policy: Policy
    value: float | None
    seconds: float
    converged: bool
    upper_bound: float | None = None


class Stopwatch:
    """Times a solve, and says when its time limit or its caller ends it."""

    def __init__(self, time_limit: float | None = None, cancel: Cancel | None = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._cancel, self._canceled, self._owner = cancel, False, threading.get_ident()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def expired(self) -> bool:
        """Any thread may ask, but only the one that made the watch calls `cancel`."""
        if self._cancel and not self._canceled and threading.get_ident() == self._owner:
            self._canceled = bool(self._cancel())
        return self._canceled or self.seconds >= self._limit


def coin_guess() -> TabularModel:
    """A tiny model, on which a solver runs each of its kernels once before it starts its watch."""
    same, deaf = np.eye(2), np.ones((2, 1))
    return TabularModel(transition=[same] * 2, observation=[deaf] * 2, reward=same, discount=0.5)
