"""The one way to call a solver: its limits, its progress reports and its result."""

from __future__ import annotations

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.options import Options, documented

Model = TypeVar("Model")
Policy = TypeVar("Policy")
Cancel: TypeAlias = Callable[[], bool]

UNLIMITED = 10**9  # as a work limit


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
        self.limit = math.inf if time_limit is None else time_limit
        self._cancel, self._canceled, self._owner = cancel, False, threading.get_ident()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def canceled(self) -> bool:
        """Any thread may ask, but only the one that made the watch calls `cancel`."""
        if self._cancel and not self._canceled and threading.get_ident() == self._owner:
            self._canceled = bool(self._cancel())
        return self._canceled

    def expired(self) -> bool:
        return self.canceled() or self.seconds >= self.limit


@dataclass(frozen=True, kw_only=True)
class Solver(Options, ABC, Generic[Model, Policy]):
    """An algorithm with its options. It `takes` models of some classes, and `makes` one of policy.

    `unit` is what the length of such a policy counts.
    """

    takes: ClassVar[tuple[type, ...]]
    makes: ClassVar[type]
    unit: ClassVar[str]
    uses_executor: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = documented(cls)

    def solve(
        self,
        model: Model,
        *,
        seed: Seed = 0,
        time_limit: float | None = None,
        progress: Report | None = None,
        cancel: Cancel | None = None,
        **more: Any,
    ) -> Solution[Policy]:
        """The best policy by the time that it converges, reaches a limit or is canceled.

        Args:
            seed: with a work limit in place of a time limit, one seed gives one result.
            time_limit: in seconds; by default there is none.
            progress: is given a `Progress` after each step of the work.
            cancel: returns true to stop. Both are called only from the caller's thread.
            more: what only some solvers take, such as `executor` or `initial`.

        Raises:
            InputError: for a model that it cannot solve.
        """
        if not isinstance(model, self.takes):
            kinds = " or a ".join(kind.__name__ for kind in self.takes)
            raise InputError(
                f"{type(self).__name__} solves a {kinds}, not a {type(model).__name__}"
            )
        self._prepare(model)
        return self._solve(model, seed, Stopwatch(time_limit, cancel), progress, **more)

    def _prepare(self, model: Model) -> None:
        """Check the model further, and load the kernels, before the watch starts."""

    @abstractmethod
    def _solve(
        self, model: Model, seed: Seed, watch: Stopwatch, progress: Report | None
    ) -> Solution[Policy]:
        """Must return a policy soon after the watch has expired, even if that is at once."""


def coin_guess() -> TabularModel:
    """A tiny model, on which a solver runs each of its kernels once before it starts its watch."""
    same, deaf = np.eye(2), np.ones((2, 1))
    return TabularModel(transition=[same] * 2, observation=[deaf] * 2, reward=same, discount=0.5)
