"""This module defines the one way to call a solver: its limits, its progress and its result."""

from __future__ import annotations

import logging
import math
import threading
import time
from abc import ABC
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.base import BaseModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.numerics.memory import refusing_without_memory
from pomdp_planners.options import Options, documented
from pomdp_planners.policies.base import size_of

ModelType = TypeVar("ModelType")
PolicyType = TypeVar("PolicyType")
Cancel: TypeAlias = Callable[[], bool]

logger = logging.getLogger(__name__)

ENDINGS = {  # the values of `Solution.stopped`, and how a message begins for each
    "precision": "The bounds met",
    "local_optimum": "Converged to a local optimum",
    "converged": "Converged",
    "no_progress": "Stalled with the bounds apart",
    "time_limit": "Stopped at its time limit",
    "work_limit": "Stopped at its work limit",
    "memory_limit": "Stopped at its memory limit",
    "canceled": "Interrupted",
}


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

    No policy is worth more than `upper_bound`. `stopped` says why the solver ended. It has
    `converged` at "precision" (the bounds met), "local_optimum" or "converged" (its own rule). It
    has not at "no_progress", "time_limit", "work_limit", "memory_limit" or "canceled".
    """

    policy: PolicyType
    value: float | None = None
    seconds: float = 0.0
    converged: bool = False
    upper_bound: float | None = None
    stopped: str = ""


class Stopwatch:
    """A `Stopwatch` times a solve, and says when its time limit, precision or caller ends it."""

    def __init__(
        self,
        time_limit: float | None = None,
        cancel: Cancel | None = None,
        precision: float | None = None,
    ) -> None:
        self.precision, self._precise = precision, False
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
        """Say whether the solve must end: it was canceled, its bounds met or its time is up."""
        return self.canceled() or self._precise or self.seconds >= self.limit

    def bounds_meet(self, known: Progress | Solution[Any]) -> bool:
        """Say whether both bounds are known, and are within the precision that was asked for."""
        if self.precision is None or known.value is None or known.upper_bound is None:
            return False
        return known.upper_bound - known.value <= self.precision

    def watching(self, progress: Report) -> Report:
        """Return a `Report` that passes progress on, and ends the solve once the bounds meet."""

        def report(known: Progress) -> None:
            self._precise = self._precise or self.bounds_meet(known)
            progress(known)

        return progress if self.precision is None else report

    def limit_reached(self) -> str:
        """Return `Solution.stopped` for a solve that has ended without converging."""
        if self._canceled:
            return "canceled"
        return "time_limit" if self.seconds >= self.limit else "work_limit"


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
    _converges_to: ClassVar[str] = "converged"  # or "local_optimum"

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
        precision: float | None = None,
        **more: Any,
    ) -> Solution[PolicyType]:
        """Return the best policy by the time that it converges, reaches a limit or is canceled.

        Args:
            seed: with a work limit in place of a time limit, one seed gives one result.
            time_limit: in seconds; by default there is none.
            progress: is given a `Progress` after each step of the work.
            cancel: returns true to stop. Both are called only from the caller's thread.
            precision: stop once `upper_bound - value` is at most this, if the solver gives both.
            more: what only some solvers take, such as `executor` or `initial`.

        Raises:
            InputError: for a model that it cannot solve, or that needs more memory than is left.
        """
        if not isinstance(model, self.takes):
            kinds = " or a ".join(kind.__name__ for kind in self.takes)
            raise InputError(
                f"{type(self).__name__} solves a {kinds}, not a {type(model).__name__}"
            )
        if precision is not None and not (isinstance(precision, Real) and precision >= 0):
            raise InputError(f"precision must be a number from 0 up, not {precision!r}")
        with refusing_without_memory("solving this model"):
            self._prepare(model)
            watch = Stopwatch(time_limit, cancel, precision)
            solution = self._solve(model, seed, watch, watch.watching(progress or quiet), **more)
        if isinstance(model, BaseModel) and (caution := model._caution(solution.value or 0)):
            logger.warning(caution)
        return self._explained(solution, watch)

    def improve(self, model: ModelType, rng: np.random.Generator) -> Iterator[Solution[PolicyType]]:
        """Yield the best `Solution` so far, soon and then often. A solver of your own defines this.

        At each one, `solve` reports progress, and stops if it has `converged`, the time is up or
        the caller has canceled. It fills in `seconds`. Return to stop at a work limit.
        """
        raise InputError(f"{type(self).__name__} does not define improve(model, rng)")

    def _explained(self, solution: Solution[PolicyType], watch: Stopwatch) -> Solution[PolicyType]:
        """Fill in why the solve ended, unless the solver has."""
        if watch.precision is not None and None in (solution.value, solution.upper_bound):
            name = type(self).__name__
            logger.warning(f"{name} does not give both bounds here, so precision had no effect")
        if watch.bounds_meet(solution):
            return replace(solution, converged=True, stopped="precision")
        stopped = self._converges_to if solution.converged else watch.limit_reached()
        return replace(solution, stopped=solution.stopped or stopped)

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
