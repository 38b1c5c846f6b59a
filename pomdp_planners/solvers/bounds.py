"""This module computes cheap bounds on a model's value, a vector an action (Hauskrecht 2000).

Blind policies are below the optimum. QMDP is above it, and so is the fast informed bound, less far.
Every iterate is a true bound, so each can be stopped early. Each is also a solver, as a baseline.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.models.variants import without_waiting
from pomdp_planners.numerics.arrays import Floats, Ints, Seed
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.options import option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch

MOST_SWEEPS = 10**7
SHIFTED_STEPS = 60  # of value iteration with MacQueen's extrapolation, before Gauss-Seidel
MOST_RUNS = 1000  # with no discount, the informed bound looks so many runs' lengths ahead
FIRST_WORK = 300_000_000
CALL_WORK = 30_000  # what the interpreter spends on a step, in nanoseconds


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
        self, model: TabularModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[AlphaVectorPolicy]:
        values = self._values(model, self.tolerance * model._magnitudes.max(), watch.expired)
        policy = AlphaVectorPolicy(values, np.arange(model.actions))
        bound = policy.start_value(model)
        lower, upper = (None, bound) if self._is_upper_bound else (bound, None)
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


def first_sweeps(model: TabularModel) -> int:
    """Return the sweeps that a solver can spare for its first bounds: under a second's work."""
    return min(max(FIRST_WORK // len(model.tables.transition[1]), 20), 1000)


def lowest_values(model: TabularModel) -> Floats:
    """Return one vector (1, S) that is below the value of every plan."""
    if model._undiscounted:  # no backup would raise a finished state's value
        return np.where(model.finished, 0.0, model.floor)[None]
    return np.full((1, model.states), model.reward.min() * model.steps)


def blind_values(model: TabularModel, tolerance: float, sweeps: int, stop: Cancel) -> Floats:
    """Return a lower bound (A, S) on the value of repeating each action for ever."""
    if model._undiscounted:
        blind, lowest = model._undiscounted.blind_values, lowest_values(model)[0]
        return np.array([lowest if stop() else blind(a) for a in range(model.actions)])
    alone = (range(action, action + 1) for action in range(model.actions))
    return np.array([_state_values(model, each, -1, tolerance, sweeps, stop) for each in alone])


def qmdp_values(model: TabularModel, tolerance: float, sweeps: int, stop: Cancel) -> Floats:
    """Return an upper bound (A, S) on each action's value if later states were all seen."""
    if model._undiscounted:
        values, model = model._undiscounted.values, without_waiting(model)
    else:
        values = _state_values(model, range(model.actions), 1, tolerance, sweeps, stop)
    return model.reward.T + model.discount * np.array([t @ values for t in model.transition])


class InformedBound:
    """This is the fast informed bound, approached from so many `sweeps` of QMDP above it."""

    def __init__(self, model: TabularModel, tolerance: float, sweeps: int, stop: Cancel) -> None:
        self._model, self._tolerance = without_waiting(model), tolerance
        self._by_state = np.ascontiguousarray(qmdp_values(model, tolerance, sweeps, stop).T)
        self.converged, self.work, self._steps = False, 0.0, 0
        self.start_value = self._at_start()
        starts, columns, _ = model.tables.transition
        per_row = len(model.tables.observation[1]) / (len(model.tables.observation[0]) - 1)
        self.step_work = len(columns) * per_row * (model.actions + 10) / 2 + 10 * len(starts)

    @property
    def values(self) -> Floats:
        """This is the bound so far on each action's value in each state, (A, S)."""
        return self._by_state.T

    def improve(self, total_work: float, stop: Cancel) -> None:
        """Take steps while all so far stay within this work, which is in about nanoseconds."""
        began, cost = self.work, self.step_work + CALL_WORK
        while not self.converged and self.work + cost <= total_work and not stop():
            self._step()
            self.work += cost
        if self.work > began:
            self.start_value = self._at_start()

    def _at_start(self) -> float:
        return float((self._model.openings @ self._by_state).max(axis=1).sum())

    def _step(self) -> None:
        model, old, new = self._model, self._by_state, np.empty_like(self._by_state)
        sums = np.zeros((model.observations, model.actions))
        marks = np.full((2, model.observations), -1)
        _informed_step(model.tables, old, new, sums, marks)
        if model._undiscounted:  # where every policy pays for ever, the bound would never settle
            new = np.maximum(new, np.minimum(old, model.floor))
        change, self._steps = new - old, self._steps + 1
        self.converged = bool(np.abs(change).max() * model.steps <= self._tolerance)
        if model._undiscounted:
            self.converged |= self._steps >= MOST_RUNS * model.steps
        elif model.horizon is None:  # MacQueen's extrapolation
            new += min(change.max(), 0) * (model.steps - 1)
        self._by_state = np.minimum(new, old)


def _state_values(
    model: TabularModel, actions: range, side: int, tolerance: float, sweeps: int, stop: Cancel
) -> Floats:
    """Return the MDP's value (S,) with these actions, from above (`side` 1) or below (-1)."""
    tables, extreme = model.tables, np.max if side > 0 else np.min
    rewards = tables.reward[actions.start : actions.stop]
    # A reward that tends to end the run cannot be earned at every step.
    ending = np.array([model.transition[action] @ tables.finished for action in actions])
    repeats = 1 / (1 - model.discount * (1 - ending)).clip(1e-200)
    level = extreme(rewards * repeats, initial=0)
    values = np.full(model.states, min(level, extreme(rewards, initial=0) * model.steps, key=abs))
    if not tables.finished.any():
        # Where the states mix, all values soon move alike, and their limit can be bounded.
        new = np.empty(model.states)
        for _ in range(min(SHIFTED_STEPS, sweeps)):
            _step(tables, actions.start, actions.stop, values, new)
            values = new + extreme(new - values) * (model.steps - 1)
    values[tables.finished] = 0
    batch = max(1, min(16, 10**6 // len(tables.transition[1])))
    for sweep in range(0, sweeps, batch):
        change = _sweeps(tables, actions.start, actions.stop, values, sweep, sweep + batch)
        if change * model.steps <= tolerance or stop():
            break
    return values


@kernel
def _step(tables: Tables, first: int, last: int, values: Floats, new: Floats) -> None:
    starts, columns, chances = tables.transition
    for state in range(tables.states):
        new[state] = -np.inf
        for action in range(first, last):
            row, future = action * tables.states + state, 0.0
            for entry in range(starts[row], starts[row + 1]):
                future += chances[entry] * values[columns[entry]]
            new[state] = max(new[state], tables.reward[action, state] + tables.discount * future)


@kernel
def _sweeps(tables: Tables, first: int, last: int, values: Floats, begin: int, end: int) -> float:
    """Run Gauss-Seidel sweeps to and fro, solving self-loops exactly. Return the last change."""
    starts, columns, chances = tables.transition
    change = 0.0
    for sweep in range(begin, end):
        change = 0.0
        for place in range(tables.states):
            state, best = place if sweep % 2 else tables.states - 1 - place, -np.inf
            if tables.finished[state]:
                continue
            for action in range(first, last):
                row, future, stay = action * tables.states + state, 0.0, 0.0
                for entry in range(starts[row], starts[row + 1]):
                    if columns[entry] == state:
                        stay = chances[entry]
                    else:
                        future += chances[entry] * values[columns[entry]]
                value = tables.reward[action, state] + tables.discount * future
                best = max(best, value / (1 - tables.discount * stay))
            change, values[state] = max(change, abs(best - values[state])), best
    return change


@kernel
def _informed_step(tables: Tables, old: Floats, new: Floats, sums: Floats, marks: Ints) -> None:
    """Back up `old` (S, A) into `new`. `marks` (2, O): each observation's last row, those seen."""
    moves, ends, chances = tables.transition
    sensor_rows, seen, likelihoods = tables.observation
    actions = len(tables.sensor)
    for row in range(actions * tables.states):
        action, state = divmod(row, tables.states)
        count, future = 0, 0.0
        for move in range(moves[row], moves[row + 1]):
            sensed, after = tables.sensor[action] * tables.states + ends[move], old[ends[move]]
            for entry in range(sensor_rows[sensed], sensor_rows[sensed + 1]):
                if marks[0, seen[entry]] != row:
                    marks[0, seen[entry]], marks[1, count] = row, seen[entry]
                    count += 1
                total, weight = sums[seen[entry]], chances[move] * likelihoods[entry]
                for following in range(actions):
                    total[following] += weight * after[following]
        for observation in marks[1, :count]:
            total, best = sums[observation], -np.inf
            for following in range(actions):
                best, total[following] = max(best, total[following]), 0.0
            future += best
        new[state, action] = tables.reward[action, state] + tables.discount * future
