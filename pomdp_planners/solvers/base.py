"""What all solvers share: their limits, their progress reports and their result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

Policy = TypeVar("Policy")
Seed: TypeAlias = int | np.random.Generator
Cancel: TypeAlias = Callable[[], bool]


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps, where the total is known, and the value so far, where that is."""

    done: int
    total: int | None = None
    value: float | None = None


Report: TypeAlias = Callable[[Progress], None]


@dataclass(frozen=True)
class Solution(Generic[Policy]):
    """The best policy so far, and its value at the start belief if the model has a goal.

    `converged` is false if a limit or a cancellation came first.
    """

    policy: Policy
    value: float | None
    seconds: float
    converged: bool


class Stopwatch:
    """Times a solve, and says when its time limit or its caller ends it."""

    def __init__(self, time_limit: float | None = None, cancel: Cancel | None = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._cancel = cancel

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def expired(self) -> bool:
        return self.seconds >= self._limit or bool(self._cancel and self._cancel())
