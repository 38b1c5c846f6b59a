"""This module defines a POMDP with real states that is known only through a simulator."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.base import BaseModel
from pomdp_planners.models.checks import as_finite, as_result
from pomdp_planners.models.labels import Labels
from pomdp_planners.numerics.arrays import Floats, Ints, Mask, fingerprint

# By default an episode ends when the discount has shrunk a reward to this part. Each step of it
# costs a solver many simulations, so it is coarser than the tail of an evaluation.
PLANNED_TAIL = 1e-3
PROBES = 5  # states on which the user's functions are first tried


class Step(NamedTuple):
    """A `Step` is the outcome of one action in each of n states."""

    states: Floats  # (n, D)
    observations: Floats  # (n, K)
    rewards: Floats  # (n,), discounted to the step's beginning
    done: Mask  # (n,)
    durations: Floats  # (n,)


class Repeats(NamedTuple):
    """These arrays describe every action as a macro, for the kernels."""

    primitive: Ints  # (A,)
    until: Mask  # (A, K)
    longest: Ints  # (A,)


@dataclass(frozen=True)
class Macro:
    """A `Macro` is an action, called `name`, that repeats the primitive `action`.

    It ends when one of the observation's entries `until` is not 0, or after `longest` steps. Only
    the last observation counts.
    """

    name: Hashable
    action: Hashable
    until: Sequence[int]
    longest: int = 50


class GenerativeModel(BaseModel):
    """This is a POMDP given by a simulator: states of D numbers, observations of K, A actions.

    Every function works on n states at once, and must leave its arguments as they are.

    Args:
        start: from a count and a generator to first states (n, D).
        step: from states, the positions (n,) of their actions and a generator to the next states,
            the observations (n, K) or (n,), the rewards (n,) and which episodes are done (n,). It
            may add durations (n,), which are otherwise 1. An observation depends only on the action
            and the next state. It must take any state that it has given, also a last one.
        actions: the names of the primitive actions.
        macros: more actions, each a `Macro`, which are numbered after those.
        discount: above 0 and at most 1, for a duration of 1.
        horizon: the time at which an episode ends; by default, when the discount is down to 0.001.
        forfeit: the reward for an episode that is not done by then.
        likelihood: from states and observations (m, K) to (m, n) probabilities or densities, if
            they do not depend on the action. Without it, observations must be able to recur.
        upper_bound: from states to values (n,) that no policy exceeds. It guides the solver.
        name: tells this model's stored policies from another's, as functions cannot be compared.

    Raises:
        InputError: naming the function at fault.
    """

    _baselines = ("greedy", "qmdp")

    def __init__(
        self,
        *,
        start: Callable[[int, np.random.Generator], ArrayLike],
        step: Callable[[Floats, Ints, np.random.Generator], Sequence[Any]],
        actions: Iterable[Hashable],
        discount: float,
        horizon: int | None = None,
        forfeit: float = 0.0,
        macros: Iterable[Macro] = (),
        likelihood: Callable[[Floats, Floats], ArrayLike] | None = None,
        upper_bound: Callable[[Floats], ArrayLike] | None = None,
        name: str = "",
    ) -> None:
        self._start, self._step = start, step
        self._likelihood, self._bound = likelihood, upper_bound
        self.discount, self.name = self._checked(discount, horizon), name
        self.horizon = horizon or math.ceil(math.log(PLANNED_TAIL) / math.log(discount))
        self.forfeit = float(as_finite(forfeit, "forfeit", ()))
        self.has_likelihood, self.has_bound = likelihood is not None, upper_bound is not None
        self.every_state: Floats | None = None  # if they are known, and few
        names, macros = list(actions), list(macros)
        if not names:
            raise InputError("a model needs an action")
        self.primitives, self.actions = len(names), len(names) + len(macros)
        self.action_names = Labels("action", self.actions, names + [each.name for each in macros])
        self.dimensions = self.readings = 0  # until the probe has told them
        self._probe()
        self.repeats = self._repeats(Labels("action", len(names), names), macros)

    @property
    def fingerprint(self) -> str:
        """This hash of the name, actions, sizes and discount ties a stored policy to the model."""
        sizes = self.dimensions, self.readings, self.discount
        return fingerprint(self.name, [str(name) for name in self.action_names], *sizes)

    def with_discount(self, discount: float) -> GenerativeModel:
        """Return a copy with this discount, and without the old discount's upper bound."""
        same = copy(self)
        same.discount, same.has_bound = self._checked(discount, self.horizon), False
        return same

    def first_states(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw states (count, D) from the start belief."""
        return _rows(self._start(count, rng), "start's states", count, self.dimensions)

    def primitive_step(self, states: Floats, actions: Ints, rng: np.random.Generator) -> Step:
        """Call `step` on states (n, D) and primitive actions (n,), and check what it returns."""
        count, given = len(states), self._step(states, actions, rng)
        if not isinstance(given, Sequence) or len(given) not in (4, 5):
            raise InputError("step must return states, observations, rewards and done")
        durations: Floats = np.ones(count)
        if len(given) == 5 and (durations := _column(given[4], "durations", count)).min() <= 0:
            raise InputError("step's durations must be above 0")
        if (done := np.ascontiguousarray(given[3], bool)).shape != (count,):
            raise InputError(f"step's done has the shape {done.shape}, not ({count},)")
        return Step(
            _rows(given[0], "step's states", count, self.dimensions),
            _rows(given[1], "step's observations", count, self.readings),
            _column(given[2], "rewards", count),
            done,
            durations,
        )

    def simulate(self, states: Floats, actions: Ints, rng: np.random.Generator) -> Step:
        """Take one action (n,), which may be a macro, from each of the states (n, D)."""
        primitive, until, longest = self.repeats
        whole = last = self.primitive_step(states, primitive[actions], rng)
        if self.actions == self.primitives:
            return whole
        whole, going = deepcopy(whole), np.arange(len(states))
        for taken in range(1, longest.max()):
            ended = last.done | (until[actions] & (last.observations != 0)).any(axis=1)
            more = ~ended & (longest[actions] > taken)
            if not more.any():
                break
            going, actions = going[more], actions[more]
            last = self.primitive_step(last.states[more], primitive[actions], rng)
            whole.states[going], whole.observations[going] = last.states, last.observations
            whole.rewards[going] += self.discount ** whole.durations[going] * last.rewards
            whole.done[going] = last.done
            whole.durations[going] += last.durations
        return whole

    def likelihood(self, states: Floats, observations: Floats) -> Floats:
        """Return the user's checked likelihood (m, n) of observations (m, K) in states (n, D)."""
        assert self._likelihood is not None
        shape = len(observations), len(states)
        values = as_finite(self._likelihood(states, observations), "likelihood", shape)
        if values.min() < 0:
            raise InputError("likelihood must not be negative")
        return values

    def upper_bound(self, states: Floats) -> Floats:
        """Return the upper bound (n,) on the value of states (n, D), if one was given."""
        assert self._bound is not None
        return as_finite(self._bound(states), "upper_bound", (len(states),))

    def observation_of(self, given: Any) -> Floats:
        """Return a user's observation as an array of K numbers."""
        return as_finite(np.ravel(given), "an observation", (self.readings,))

    @staticmethod
    def _checked(discount: float, horizon: int | None) -> float:
        if not 0 < discount <= 1 or (horizon is not None and horizon < 1):
            raise InputError("the discount must be above 0 and at most 1, and a horizon at least 1")
        if discount == 1 and horizon is None:
            raise InputError("a model with a discount of 1 needs a horizon")
        return float(discount)

    def _probe(self) -> None:
        rng = np.random.default_rng(0)
        states = self.first_states(PROBES, rng)
        self.dimensions = states.shape[1]
        states = states.repeat(self.primitives, axis=0)
        before = states.copy()
        step = self.primitive_step(states, np.tile(np.arange(self.primitives), PROBES), rng)
        if not np.array_equal(states, before):
            raise InputError("step must not change the states that it is given")
        self.readings = step.observations.shape[1]
        if self.has_likelihood:
            self.likelihood(step.states, step.observations[:2])
        if self.has_bound:
            self.upper_bound(step.states)

    def _repeats(self, primitives: Labels, macros: list[Macro]) -> Repeats:
        until = np.zeros((self.actions, self.readings), bool)
        for row, macro in zip(until[self.primitives :], macros, strict=True):
            if macro.longest < 1 or not all(0 <= entry < self.readings for entry in macro.until):
                raise InputError(
                    f"macro {macro.name!r}: longest must be at least 1, and until must list "
                    f"entries of the observation, which has {self.readings}"
                )
            row[list(macro.until)] = True
        return Repeats(
            np.array([*range(self.primitives), *(primitives.index(m.action) for m in macros)]),
            until,
            np.array([1] * self.primitives + [macro.longest for macro in macros]),
        )


def _rows(given: Any, name: str, count: int, width: int) -> Floats:
    """Return checked rows (count, width). A `width` of 0 allows any."""
    rows = _finite(given, name)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.size or rows.shape != (count, width or rows.shape[1]):
        raise InputError(f"{name} have the shape {rows.shape}, not ({count}, {width or 'any'})")
    return rows


def _column(given: Any, name: str, count: int) -> Floats:
    if (column := _finite(given, f"step's {name}")).shape != (count,):
        raise InputError(f"step's {name} have the shape {column.shape}, not ({count},)")
    return column


def _finite(given: Any, name: str) -> Floats:
    if not np.isfinite(numbers := as_result(given, name)).all():
        raise InputError(f"{name} must be finite")
    return numbers
