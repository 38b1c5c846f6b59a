"""Policies of one vector an action, to measure others against."""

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

    tolerance: float = option(
        1e-7, "Stop when changes are this part of the largest reward", 1e-12, 1
    )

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
    """Values each action as if it were repeated for ever: a lower bound."""

    _is_upper_bound = False

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        return blind_values(model, tolerance, MOST_SWEEPS, stop)


@dataclass(frozen=True, kw_only=True)
class QMDP(_Baseline):
    """Acts as if the state will be seen from the next step on: an upper bound."""

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        return qmdp_values(model, tolerance, MOST_SWEEPS, stop)


@dataclass(frozen=True, kw_only=True)
class FastInformedBound(_Baseline):
    """Acts as if each state will be seen one step late: an upper bound below QMDP's."""

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        bound = InformedBound(model, qmdp_values(model, tolerance, MOST_SWEEPS, stop), tolerance)
        bound.improve(math.inf, stop)
        return bound.values
