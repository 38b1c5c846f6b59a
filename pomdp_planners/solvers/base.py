"""This module defines the one way to call a solver: its limits, its progress and its result."""

from __future__ import annotations

import math
import threading
import time
from abc import ABC
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.options import Options, documented
from pomdp_planners.policies.base import size_of

ModelType = TypeVar("ModelType")
PolicyType = TypeVar("PolicyType")
Cancel: TypeAlias = Callable[[], bool]


def never() -> bool:
    """Return false. This is the `Cancel` of work that must finish."""
    return False


@dataclass(frozen=True)
class Progress:
    """A `Progress` reports that `done` of `total` steps of a solve are finished.

    `size` is the policy's length, and the bounds are as in `Solution`. What is not known is None.
    """

    done: int
    total: int | None = None
    value: float | None = None
    upper_bound: float | None = None
    size: int | None = None


Report: TypeAlias = Callable[[Progress], None]


def quiet(progress: Progress) -> None:
    """Do nothing. This is the `Report` of a solve that nobody watches."""


@dataclass(frozen=True)
class Solution(Generic[PolicyType]):
    """A `Solution` is the best policy so far, with its value at the start belief if that is known.

    `converged` is false if a limit or a cancellation came first. No policy is worth more than
    `upper_bound`.
    """

    policy: PolicyType
    value: float | None = None
    seconds: float = 0.0
    converged: bool = False
    upper_bound: float | None = None


class Stopwatch:
    """A `Stopwatch` times a solve, and says when its time limit or its caller ends it."""

    def __init__(self, time_limit: float | None = None, cancel: Cancel | None = None) -> None:
        self._began = time.perf_counter()
        self.limit = math.inf if time_limit is None else time_limit
        self._cancel, self._canceled, self._owner = cancel, False, threading.get_ident()

    @property
    def seconds(self) -> float:
        """This is the time since the watch was made."""
        return time.perf_counter() - self._began

    def canceled(self) -> bool:
        """Say whether the caller has canceled. Only the thread that made the watch asks it."""
        if self._cancel and not self._canceled and threading.get_ident() == self._owner:
            self._canceled = bool(self._cancel())
        return self._canceled

    def expired(self) -> bool:
        """Say whether the solve must end, because it was canceled or its time is up."""
        return self.canceled() or self.seconds >= self.limit


@dataclass(frozen=True, kw_only=True)
class Solver(Options, ABC, Generic[ModelType, PolicyType]):
    """A `Solver` is an algorithm with its options, as a frozen dataclass. Call its `solve`.

    To write one, subclass it under `@dataclass(frozen=True)` and define `improve`. Its fields,
    plain or made by `option`, are its options. It may set `takes`, the classes of model that it
    solves; `makes`, the class of its policy, which the command line and ROS need in order to store
    one; and `unit`, what the policy's length counts.
    """

    takes: ClassVar[tuple[type, ...]] = (object,)
    makes: ClassVar[type] = object
    unit: ClassVar[str] = "entries"
    uses_executor: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = documented(cls)
        if isinstance(cls.takes, type):
            cls.takes = (cls.takes,)

    def solve(
        self,
        model: ModelType,
        *,
        seed: Seed = 0,
        time_limit: float | None = None,
        progress: Report | None = None,
        cancel: Cancel | None = None,
        **more: Any,
    ) -> Solution[PolicyType]:
        """Return the best policy by the time that it converges, reaches a limit or is canceled.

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
        return self._solve(model, seed, Stopwatch(time_limit, cancel), progress or quiet, **more)

    def improve(self, model: ModelType, rng: np.random.Generator) -> Iterator[Solution[PolicyType]]:
        """Yield the best `Solution` so far, soon and then often. A solver of your own defines this.

        At each one, `solve` reports progress, and stops if it has `converged`, the time is up or
        the caller has canceled. It fills in `seconds`. Return to stop at a work limit.
        """
        raise InputError(f"{type(self).__name__} does not define improve(model, rng)")

    def _prepare(self, model: ModelType) -> None:
        """Check the model further, and load the kernels, before the watch starts."""

    def _solve(
        self, model: ModelType, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[PolicyType]:
        """Drive `improve`. An override must return a policy soon after the watch has expired."""
        best, name = None, f"{type(self).__name__}.improve"
        steps = self.improve(model, np.random.default_rng(seed))
        for done, step in enumerate(steps if isinstance(steps, Iterator) else (), 1):
            if not isinstance(step, Solution):
                raise InputError(f"{name} must yield a Solution, not a {type(step).__name__}")
            if not isinstance(step.policy, self.makes):
                made = type(step.policy).__name__
                raise InputError(f"{name} makes a {self.makes.__name__}, but yielded a {made}")
            best = replace(step, value=_known(step.value), upper_bound=_known(step.upper_bound))
            progress(Progress(done, None, best.value, best.upper_bound, size_of(best.policy)))
            if best.converged or watch.expired():
                break
        if best is None:
            raise InputError(f"{name} must yield at least one Solution")
        return replace(best, seconds=watch.seconds, converged=bool(best.converged))


def _known(bound: float | None) -> float | None:
    """Return a bound as JSON can hold it: a plain float, or None if it is not finite."""
    return float(bound) if bound is not None and math.isfinite(bound) else None
