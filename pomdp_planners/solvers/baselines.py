"""Policies of one vector an action, to measure others against."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pomdp_planners.arrays import Floats
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.options import Options, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, Report, Seed, Solution, Stopwatch
from pomdp_planners.solvers.bounds import InformedBound, blind_values, qmdp_values

MOST_SWEEPS = 10**7


def greedy_policy(model: TabularModel) -> AlphaVectorPolicy:
    """Takes the action with the best expected reward now."""
    return AlphaVectorPolicy(model.reward.T, np.arange(model.actions))


@dataclass(frozen=True, kw_only=True)
class _Baseline(Options):
    makes: ClassVar[type] = AlphaVectorPolicy

    tolerance: float = option(
        1e-7, "Stop when changes are this part of the largest reward", 1e-12, 1
    )
    _is_upper_bound: ClassVar[bool] = True

    def solve(
        self,
        model: TabularModel,
        *,
        seed: Seed = 0,
        time_limit: float | None = None,
        progress: Report | None = None,
        cancel: Cancel | None = None,
    ) -> Solution[AlphaVectorPolicy]:
        model.check_bounded()
        watch = Stopwatch(time_limit, cancel)
        values = self._values(model, self.tolerance * np.abs(model.reward).max(), watch.expired)
        policy = AlphaVectorPolicy(values, np.arange(model.actions))
        bound = policy.start_value(model)
        lower, upper = (None, bound) if self._is_upper_bound else (bound, None)
        return Solution(policy, lower, watch.seconds, not watch.expired(), upper)

    def _values(self, model: TabularModel, tolerance: float, stop: Cancel) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Blind(_Baseline):
    """Values each action as if it were repeated for ever: a lower bound."""

    _is_upper_bound: ClassVar[bool] = False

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
