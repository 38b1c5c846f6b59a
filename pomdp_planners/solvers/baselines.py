"""This module offers the bounds as solvers, to measure other policies against."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.options import option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.bounds import InformedBound, blind_values, qmdp_values

MOST_SWEEPS = 10**7


@dataclass(frozen=True, kw_only=True)
class _Baseline(Solver[TabularModel, AlphaVectorPolicy]):
    takes = (TabularModel,)
    makes = AlphaVectorPolicy
    unit = "vectors"
    _is_upper_bound: ClassVar[bool] = True

    tolerance: float = option(1e-7, "Stop at changes of this part of the largest reward", 1e-12, 1)

    def _prepare(self, model: TabularModel) -> None:
        model.check_bounded()

    def _solve(
        self, model: TabularModel, seed: Seed, watch: Stopwatch, progress: Report | None
    ) -> Solution[AlphaVectorPolicy]:
        values = self._values(model, self.tolerance * np.abs(model.reward).max(), watch.expired)
        policy = AlphaVectorPolicy(values, np.arange(model.actions))
        bound = policy.start_value(model)
        lower, upper = (None, bound) if self._is_upper_bound else (bound, None)
        if progress:
            progress(Progress(1, 1, lower, upper, len(policy)))
        return Solution(policy, lower, watch.seconds, not watch.expired(), upper)

    @abstractmethod
    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats: ...


@dataclass(frozen=True, kw_only=True)
class Blind(_Baseline):
    """This solver values each action as if it were repeated for ever (Hauskrecht 2000).

    Its `value` is a lower bound on the optimum, even if it is stopped early.

    Example:
        >>> from pomdp_planners import Blind, open_model
        >>> round(Blind().solve(open_model("tiger")).value)
        -20
    """

    _is_upper_bound = False

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        return blind_values(model, tolerance, MOST_SWEEPS, stop)


@dataclass(frozen=True, kw_only=True)
class QMDP(_Baseline):
    """QMDP acts as if the state will be seen from the next step on (Littman et al. 1995).

    Its policy therefore never plans to gather information. It gives no `value`, but an
    `upper_bound` on the optimum, which holds even if it is stopped early.

    Example:
        >>> from pomdp_planners import QMDP, open_model
        >>> round(QMDP().solve(open_model("tiger")).upper_bound)
        189
    """

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        return qmdp_values(model, tolerance, MOST_SWEEPS, stop)


@dataclass(frozen=True, kw_only=True)
class FastInformedBound(_Baseline):
    """This solver acts as if each state will be seen one step late (Hauskrecht 2000).

    It gives no `value`, but an `upper_bound` on the optimum that is at least as tight as QMDP's,
    and holds even if it is stopped early.

    Example:
        >>> from pomdp_planners import FastInformedBound, open_model
        >>> round(FastInformedBound().solve(open_model("tiger")).upper_bound)
        87
    """

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        bound = InformedBound(model, tolerance, MOST_SWEEPS, stop)
        bound.improve(math.inf, stop)
        return bound.values
