"""This module defines a POMDP that is known only through a simulator."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.models.base import BaseModel
from pomdp_planners.models.calls import arity, called
from pomdp_planners.models.checks import as_finite, as_result
from pomdp_planners.models.compiled_step import CompiledStep
from pomdp_planners.models.heuristics import Heuristics
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.layouts import layout_of
from pomdp_planners.models.one_state import (
    OneStateBound,
    OneStateLikelihood,
    OneStateStart,
    OneStateStep,
    drawn_states,
)
from pomdp_planners.models.step_results import order_of
from pomdp_planners.numerics.arrays import Floats, Ints, Mask, fingerprint

Result = TypeVar("Result")

# By default an episode ends when the discount has shrunk a reward to this part. Each step of it
# costs a solver many simulations, so it is coarser than the tail of an evaluation.
PLANNED_TAIL = 1e-3
PROBES = 5  # states on which the user's functions are first tried
STARTS = {  # by `batched`, the arguments that `start` may take, the likeliest first
    None: ("count, rng", "rng", ""),
    True: ("count, rng",),
    False: ("rng", "", "count, rng"),
}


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
    """This is a POMDP given by a simulator, whose functions work on one state or on many at once.

    One state or observation is a number, name, array, tuple, dictionary or object. Solvers see it
    as a row of D or K numbers. Functions of n states take and give such rows, which is faster in
    plain Python, and must leave their arguments as they are.

    Args:
        start: `start(rng)` is a first state. `start(count, rng)` gives many, (n, D).
        step: `step(state, action, rng)` is `(next_state, observation, reward, done)`. It may be a
            Numba function. The action is a name, or a position if only those have an effect.
            For many states it takes their actions' positions (n,), and gives arrays of n rows.
            A fifth result is the duration, otherwise 1, or if boolean, Gymnasium's `truncated`.
            Gymnasium's own five results serve too; the observation is then the next state.
            It must take any state that it has given, also a last one.
        actions: the names of the primitive actions.
        macros: more actions, each a `Macro`, which are numbered after those.
        discount: above 0 and at most 1, for a duration of 1.
        horizon: the time at which an episode ends; by default, when the discount is down to 0.001.
        forfeit: the reward for an episode that is not done by then.
        likelihood: `likelihood(state, observation)` is a probability or density, if that does not
            depend on the action; (m, n) for n states and m observations. Without it, observations
            must be able to recur.
        upper_bound: `upper_bound(state)` is a value that no policy exceeds; (n,) for n states. It
            guides the solver.
        batched: whether the functions work on many states. By default each is tried to find out.
        heuristics: advice for online search; see `Heuristics`.
        name: tells this model's stored policies from another's, as functions cannot be compared.

    Raises:
        InputError: naming the function at fault.
    """

    _baselines = ("greedy", "qmdp")

    def __init__(
        self,
        *,
        start: Callable[..., Any],
        step: Callable[[Any, Any, np.random.Generator], Sequence[Any]],
        actions: Iterable[Hashable],
        discount: float,
        horizon: int | None = None,
        forfeit: float = 0.0,
        macros: Iterable[Macro] = (),
        likelihood: Callable[[Any, Any], ArrayLike] | None = None,
        upper_bound: Callable[[Any], ArrayLike] | None = None,
        name: str = "",
        batched: bool | None = None,
        heuristics: Heuristics | None = None,
    ) -> None:
        if not isinstance(heuristics, Heuristics | None):
            raise InputError(f"heuristics must be a Heuristics, not a {type(heuristics).__name__}")
        self._start, self._step, self._heuristics = start, step, heuristics or Heuristics()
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
        self._one_state: OneStateStep | None = None  # has the user's own `function`
        self._probe(names, batched)
        self.repeats = self._repeats(Labels("action", len(names), names), macros)

    @property
    def fingerprint(self) -> str:
        """This hash of the name, actions, sizes and discount ties a stored policy to the model."""
        sizes = self.dimensions, self.readings, self.discount
        return fingerprint(self.name, [str(name) for name in self.action_names], *sizes)

    @property
    def _compiled_step(self) -> CompiledStep | None:
        """This is a Numba `step` of one state as compiled code can call it, or else None."""
        return self._one_state.compiled if self._one_state else None

    def with_discount(self, discount: float) -> GenerativeModel:
        """Return a copy with this discount, and without the old discount's bounds."""
        same = copy(self)
        same.discount, same.has_bound = self._checked(discount, self.horizon), False
        same._heuristics = replace(self._heuristics, bounds=None)
        return same

    def first_states(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw states (count, D) from the start belief."""
        states = self._call("start", self._start, count, rng)
        return _rows(states, "start's states", count, self.dimensions)

    def primitive_step(self, states: Floats, actions: Ints, rng: np.random.Generator) -> Step:
        """Call `step` on states (n, D) and primitive actions (n,), and check what it returns."""
        count, given = len(states), self._call("step", self._step, states, actions, rng)
        order = order_of(given)
        durations: Floats = np.ones(count)
        if order.duration is not None:
            durations = _column(given[order.duration], "durations", count)
            if durations.min() <= 0:
                raise InputError("step's durations must be above 0; truncated must be boolean")
        done = _flags(given[order.done], "done", count)
        if order.truncated is not None:
            done = done | _flags(given[order.truncated], "truncated", count)
        return Step(
            _rows(given[order.state], "step's states", count, self.dimensions),
            _rows(given[order.observation], "step's observations", count, self.readings),
            _column(given[order.reward], "rewards", count),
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
        given = self._call("likelihood", self._likelihood, states, observations)
        values = as_finite(given, "likelihood", (len(observations), len(states)))
        if values.min() < 0:
            raise InputError("likelihood must not be negative")
        return values

    def upper_bound(self, states: Floats) -> Floats:
        """Return the upper bound (n,) on the value of states (n, D), if one was given."""
        assert self._bound is not None
        given = self._call("upper_bound", self._bound, states)
        return as_finite(given, "upper_bound", (len(states),))

    def observation_of(self, given: Any) -> Floats:
        """Return a user's observation as an array of K numbers."""
        row = self._one_state.observations.rows([given]) if self._one_state else given
        return as_finite(np.ravel(row), "an observation", (self.readings,))

    def _permitted(self, action: int, belief: Callable[[], tuple[Floats, Floats]]) -> int:
        """Return the action, or another if one of the belief's weighted states forbids it."""
        return action

    def states_of(self, rows: Floats) -> list[Any]:
        """Return rows (n, D), such as a belief's particles, as the states that `step` takes."""
        return self._one_state.states.values(rows) if self._one_state else list(rows)

    def _rows_of(self, states: Any) -> Any:
        """Return a user's states as rows. An array of two dimensions is taken to be rows."""
        if self._one_state is None or (isinstance(states, np.ndarray) and states.ndim == 2):
            return states
        return self._one_state.states.rows(list(states)) if len(states) else states

    def _observed(self, row: Floats) -> Any:
        """Return an observation (K,) as the user's `step` gave it."""
        return self._one_state.observations.values(row[None])[0] if self._one_state else row.copy()

    @staticmethod
    def _call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        adapters = OneStateStart, OneStateStep, OneStateLikelihood, OneStateBound
        if isinstance(function, adapters):  # which name the one state at fault
            return function(*arguments)
        return called(name, function, *arguments)

    @staticmethod
    def _checked(discount: float, horizon: int | None) -> float:
        if not 0 < discount <= 1 or (horizon is not None and horizon < 1):
            raise InputError("the discount must be above 0 and at most 1, and a horizon at least 1")
        if discount == 1 and horizon is None:
            raise InputError("a model with a discount of 1 needs a horizon")
        return float(discount)

    def _probe(self, names: list[Hashable], batched: bool | None) -> None:
        """Try the functions, to check them and to learn their forms and the rows' widths."""
        given = arity("start", self._start, *STARTS[batched])
        arity("step", self._step, "state, action, rng")
        draw = partial(drawn_states, self._start, given)
        one = partial(self._probe_one, draw, names)
        if given < 2:
            self._start = draw
        step = _first_that_works(batched, self._probe_many, one, many_first=given == 2)
        if batched is None and not self._one_state and self._shares_noise():
            with suppress(InputError):
                step = one()
        states, seen = step.states, step.observations[:2]
        if self._one_state:
            layouts = self._one_state.states, self._one_state.observations
        else:
            layouts = layout_of(list(states[:1]), "state"), layout_of(list(seen), "observation")

        def likelihood(function: Callable[..., Any]) -> None:
            self._likelihood = function
            self.likelihood(states, seen)

        def bound(function: Callable[..., Any]) -> None:
            self._bound = function
            self.upper_bound(states)

        if (own := self._likelihood) is not None:
            arity("likelihood", own, "state, observation")
            tries = partial(likelihood, own), partial(likelihood, OneStateLikelihood(own, *layouts))
            _first_that_works(batched, *tries, many_first=not self._one_state)
        if (above := self._bound) is not None:
            arity("upper_bound", above, "state")
            tries = partial(bound, above), partial(bound, OneStateBound(above, layouts[0]))
            _first_that_works(batched, *tries, many_first=not self._one_state)

    def _probe_many(self) -> Step:
        rng, self.dimensions, self.readings = np.random.default_rng(0), 0, 0
        states = self.first_states(PROBES, rng).repeat(self.primitives, axis=0)
        self.dimensions, before = states.shape[1], states.copy()
        step = self.primitive_step(states, np.tile(np.arange(self.primitives), PROBES), rng)
        if not np.array_equal(states, before):
            raise InputError("step must not change the states that it is given")
        self.readings = step.observations.shape[1]
        return step

    def _probe_one(self, draw: Callable[..., list[Any]], names: list[Hashable]) -> Step:
        firsts = draw(PROBES, np.random.default_rng(0))
        one_state = OneStateStep(self._step, firsts, names)
        if self.dimensions and one_state.is_faulty_batch(firsts):
            raise InputError("its reward is an array")
        self._one_state = self._step = one_state
        self._start = OneStateStart(draw, one_state.states)
        return self._probe_many()

    def _shares_noise(self) -> bool:
        """Return whether copies of a state all get one draw, as from a `step` meant for one."""
        copies = 32
        states = self.first_states(1, np.random.default_rng(0)).repeat(copies * self.primitives, 0)
        actions = np.arange(self.primitives).repeat(copies)
        steps = (self.primitive_step(states, actions, np.random.default_rng(i)) for i in range(4))
        drawn = np.array([np.column_stack(step) for step in steps])
        drawn = drawn.reshape(len(drawn), self.primitives, copies, -1)
        return bool((drawn == drawn[:, :, :1]).all() and (drawn != drawn[:1]).any())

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


def _first_that_works(
    batched: bool | None, many: Callable[[], Result], one: Callable[[], Result], *, many_first: bool
) -> Result:
    """Return the result of the trial that `batched` chooses, or else of the first that works."""
    if batched is not None:
        return many() if batched else one()
    faults = {}
    for trial in (many, one) if many_first else (one, many):
        try:
            return trial()
        except InputError as error:
            faults["many states" if trial is many else "one state"] = error
    (_, first), (form, second) = faults.items()
    other = "" if str(first) == str(second) else f". Taken as a function of {form}: {second}"
    raise InputError(f"{first}{other}") from first.__cause__


def _flags(given: Any, name: str, count: int) -> Mask:
    if (flags := np.ascontiguousarray(given, bool)).shape != (count,):
        raise InputError(f"step's {name} has the shape {np.shape(given)}, not ({count},)")
    return flags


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
        forbids = name == "step's rewards" and (numbers == -np.inf).any()
        advice = (
            "; a simulator cannot forbid an action, so give it a finite cost" if forbids else ""
        )
        raise InputError(f"{name} must be finite{advice}")
    return numbers
