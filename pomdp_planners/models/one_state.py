"""This module presents a simulator's functions of one state as functions of many rows."""

from __future__ import annotations

import dis
import logging
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from pomdp_planners.errors import InputError
from pomdp_planners.models.calls import call_text, called, shown, stable_text
from pomdp_planners.models.checks import as_numbers
from pomdp_planners.models.compiled_step import CompiledStep, compile_step
from pomdp_planners.models.layouts import Layout, layout_of
from pomdp_planners.models.step_results import Order, order_of
from pomdp_planners.numerics.arrays import Floats, Ints

logger = logging.getLogger(__name__)

TRIAL_STEPS = 8  # of the walks from which the layouts are learnt
TRIAL_ACTIONS = 12  # that are tried at each of those steps


class _Trial(NamedTuple):
    """A `_Trial` holds what `step` gave on some walks, when it was given the `actions`."""

    actions: Sequence[Any]
    order: Order
    states: list[Any]
    observations: list[Any]
    effect: int  # how much more often a result changed with the action than without
    untruncated: tuple[Any, Any] | None  # a state and an action


class OneStateStep:
    """This is a user's `step(state, action, rng)`, as a function of rows of states.

    It is first tried on walks from the states `firsts`. These show the layouts of `states` and
    `observations`, and whether it takes an action's name or its position.
    """

    def __init__(self, step: Callable[..., Any], firsts: list[Any], names: Sequence[Any]) -> None:
        self.function = step
        trial = _best_trial(step, firsts, names)
        self._actions, self._order, self._untruncated = (
            trial.actions,
            trial.order,
            trial.untruncated,
        )
        if self._order.state == self._order.observation and _ignores_state(step):
            raise InputError(
                "step never uses the state that it is given, so it cannot simulate from it. "
                "model_from_gymnasium saves and restores an environment's state"
            )
        self.states = layout_of(trial.states, "state")
        self.observations = layout_of(trial.observations, "observation")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    @cached_property
    def compiled(self) -> CompiledStep | None:
        """This is the step on rows, if it is a Numba function of numbers, tuples and arrays."""
        if not is_jitted(self.function):
            return None
        return compile_step(self.function, self.states, self._actions, self._order)

    def __call__(self, rows: Floats, positions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        if self.compiled:
            return self.compiled.of_many(rows, positions, rng, self.observations.width)
        step, order, actions = self.function, self._order, self._actions
        pairs = zip(self.states.values(rows), positions.tolist(), strict=True)
        results = [called("step", step, state, actions[position], rng) for state, position in pairs]
        try:
            columns = list(zip(*results, strict=True))
            done = np.array(list(map(bool, columns[order.done])))
            rewards = np.array(list(map(_number, columns[order.reward])))
        except (TypeError, ValueError, IndexError) as error:
            for state, position, result in zip(
                self.states.values(rows), positions, results, strict=True
            ):
                _check(result, state, actions[position], order)
            raise InputError(f"step must always give as many results: {error}") from error
        if order.truncated is not None and any(columns[order.truncated]) and self._truncates():
            done |= np.array(columns[order.truncated], bool)
        seen = self.observations.rows(columns[order.observation])
        outcome = self.states.rows(columns[order.state]), seen, rewards, done
        if order.duration is None:
            return outcome
        return *outcome, as_numbers(columns[order.duration], "step's durations")

    def is_faulty_batch(self, firsts: list[Any]) -> bool:
        """Return whether the rewards are a column of one for a state, and of n for n states."""
        rng, rows = np.random.default_rng(0), self.states.rows(firsts)
        calls = (deepcopy(firsts[0]), self._actions[0]), (rows, np.zeros(len(rows), int))
        results = (called("step", self.function, *each, rng) for each in calls)
        try:
            return all(np.ndim(result[self._order.reward]) == 1 for result in results)
        except InputError:
            return False

    def _truncates(self) -> bool:
        """Return whether `truncated` depends on the state, and not on a count of all calls."""
        if self._untruncated is None or self._order.truncated is None:
            return True
        state, action = deepcopy(self._untruncated)
        rng = np.random.default_rng(0)
        if not called("step", self.function, state, action, rng)[self._order.truncated]:
            return True
        logger.warning(
            "step's truncated is ignored: it counts the steps of all simulations together, as "
            "Gymnasium's TimeLimit does. Give the model a horizon in its place"
        )
        self._order = self._order._replace(truncated=None)
        return False


@dataclass(frozen=True)
class OneStateStart:
    """This is a function that draws a list of first states, as one that draws rows."""

    draw: Callable[[int, np.random.Generator], list[Any]]
    states: Layout

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        return self.states.rows(self.draw(count, rng))


@dataclass(frozen=True)
class OneStateLikelihood:
    """This is a user's `likelihood(state, observation)`, as a function of rows of both."""

    function: Callable[..., Any]
    states: Layout
    observations: Layout

    def __call__(self, rows: Floats, seen: Floats) -> Floats:
        states = self.states.values(rows)
        return np.array(
            [
                [_number_from("likelihood", self.function, state, observation) for state in states]
                for observation in self.observations.values(seen)
            ]
        )


@dataclass(frozen=True)
class OneStateBound:
    """This is a user's `upper_bound(state)`, as a function of rows."""

    function: Callable[..., Any]
    states: Layout

    def __call__(self, rows: Floats) -> Floats:
        states = self.states.values(rows)
        return np.array([_number_from("upper_bound", self.function, state) for state in states])


def drawn_states(start: Any, arguments: int, count: int, rng: np.random.Generator) -> list[Any]:
    """Return first states from a `start` of so many arguments: none, (rng) or (count, rng)."""
    if arguments < 2:
        return [called("start", start, *[rng][:arguments]) for _ in range(count)]
    states = called("start", start, count, rng)
    if not hasattr(states, "__len__") or len(states) != count:
        raise InputError(f"start({count}, rng) must give {count} states, not {shown(states)}")
    return list(states)


def _best_trial(step: Callable[..., Any], firsts: list[Any], names: Sequence[Any]) -> _Trial:
    """Try the actions' names, and their positions too, which win if only they have an effect."""
    positions = range(len(names))
    numeric = all(isinstance(name, Number) for name in names)
    if is_jitted(step) and not numeric:  # spares the compiling for names
        try:
            if (by_position := _try(step, firsts, positions)).effect > 0:
                return by_position
        except InputError:
            pass
    fault: InputError | None = None
    try:
        by_name = _try(step, firsts, names)
        if numeric or len(names) == 1:
            return by_name
    except InputError as error:
        fault = error
    try:
        by_position = _try(step, firsts, positions)
    except InputError:
        if fault:
            raise fault from fault.__cause__
        return by_name
    if fault is None:
        return by_position if by_position.effect > 1.25 * max(by_name.effect, 0) + 4 else by_name
    if by_position.effect > 0 or len(names) == 1:
        return by_position
    raise fault


def _try(step: Callable[..., Any], firsts: list[Any], actions: Sequence[Any]) -> _Trial:
    rng, order = np.random.default_rng(0), None
    states, observations, effect, untruncated = list(firsts), list[Any](), 0, None
    for first in firsts:
        state = first
        for _ in range(TRIAL_STEPS):
            tried = [actions[i] for i in rng.permutation(len(actions))[:TRIAL_ACTIONS]]
            seed, going, texts = int(rng.integers(2**31)) if observations else 0, [], []
            for action in [tried[0], *tried]:
                result = called("step", step, deepcopy(state), action, np.random.default_rng(seed))
                order = _check(result, state, action, order)
                result = deepcopy(result[: order.done + 2])  # it may be an environment's own array
                states.append(result[order.state])
                observations.append(result[order.observation])
                texts.append([stable_text(part) for part in result[: order.done + 1]])
                truncated = order.truncated is not None and result[order.truncated]
                if not (seed or truncated):
                    untruncated = state, action
                if not (result[order.done] or truncated):
                    going.append(result[order.state])
            differing = (np.array(texts[1:]) != np.array(texts[0])).sum(axis=1)
            effect += int(differing[1:].sum() - differing[0] * (len(tried) - 1))
            state = going[0] if going else first
    assert order is not None
    return _Trial(actions, order, states, observations, effect, untruncated)


def _check(result: Any, state: Any, action: Any, expected: Order | None) -> Order:
    """Return the order of one step's results, which must have one reward and one `done`."""
    try:
        order = order_of(result)
        if expected and order[:4] != expected[:4]:
            raise ValueError("the results differ in form from earlier ones")
        _number(result[order.reward])
        if np.size(result[order.done]) != 1:
            raise ValueError("done must be one value")
    except (TypeError, ValueError) as error:
        call = call_text("step", (state, action, np.random.default_rng(0)))
        raise InputError(
            f"{call} must give (next_state, observation, reward, done), not {shown(result)}"
        ) from error
    return expected or order


def _number(value: Any) -> float:
    return float(value.item() if isinstance(value, np.ndarray) else value)


def _number_from(name: str, function: Callable[..., Any], *arguments: Any) -> float:
    value = called(name, function, *arguments)
    try:
        return _number(value)
    except (TypeError, ValueError) as error:
        text = f"{call_text(name, arguments)} must be a number, not {shown(value)}"
        raise InputError(text) from error


def _ignores_state(step: Any) -> bool:
    """Return whether a plain function's code never mentions its first argument."""
    code = getattr(step, "__code__", None)
    if code is None or code.co_argcount < 3:
        return False
    name = code.co_varnames[int(hasattr(step, "__self__"))]
    used = (line.argval for line in dis.get_instructions(code) if "LOAD" in line.opname)
    return not any(name in (each if isinstance(each, tuple) else (each,)) for each in used)
