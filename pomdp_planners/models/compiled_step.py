"""This module wraps a user's Numba `step` of one state, for compiled code to run on rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import njit, typeof, types
from numba.core.errors import NumbaError
from numba.extending import overload

from pomdp_planners.errors import InputError
from pomdp_planners.models.layouts import Layout
from pomdp_planners.models.step_results import Order
from pomdp_planners.numerics.arrays import Floats, Ints

# The user's state is built by an expression that depends on its layout, so this is source text.
WRAPPER = """
def of_one(row, position, rng, after, seen):
    result = step({state}, {action}, rng)
    if put(result[{order.state}], after, 0) != len(after):
        raise ValueError("the next state has another size than the first")
    if put(result[{order.observation}], seen, 0) != len(seen):
        raise ValueError("the observation has another size than the first")
    return float(result[{order.reward}]), {done}, {duration}

def loop(rows, positions, rng, after, seen, rewards, done, durations):
    for i in range(len(rows)):
        rewards[i], done[i], durations[i] = of_one(rows[i], positions[i], rng, after[i], seen[i])
"""


class CompiledStep(NamedTuple):
    """A `CompiledStep` holds Numba functions that simulate from rows of numbers.

    `of_one(state, position, rng, after, seen)` takes a state (D,) and an action's position. It
    fills in the next state (D,), which may be the same array, and the observation (K,). It returns
    the reward, whether the episode is done, and the duration. It releases the interpreter's lock.
    """

    of_one: Callable[..., tuple[float, bool, float]]
    loop: Callable[..., None]

    def of_many(
        self, rows: Floats, positions: Ints, rng: np.random.Generator, readings: int
    ) -> tuple[Any, ...]:
        """Return the five results of a `step` of many states (n, D)."""
        count, rows = len(rows), np.array(rows, float, order="C")
        columns = np.empty(count), np.empty(count, bool), np.empty(count)
        results = np.empty_like(rows), np.empty((count, readings)), *columns
        try:
            self.loop(rows, np.array(positions, np.int64), rng, *results)
        except Exception as error:
            raise InputError(f"step raised {type(error).__name__}: {error}") from error
        return results


def compile_step(
    step: Any, states: Layout, actions: Sequence[Any], order: Order
) -> CompiledStep | None:
    """Return the compiled wrappers, or None if the states or observations are not numbers."""
    scope: dict[str, Any] = {"step": step, "put": _put, "actions": tuple(actions)}
    flags = [flag for flag in (order.done, order.truncated) if flag is not None]
    row, rng = types.float64[::1], typeof(np.random.default_rng(0))
    try:
        source = WRAPPER.format(
            state=states.source(0, scope),
            action="position" if isinstance(actions, range) else "actions[position]",
            order=order,
            done=" or ".join(f"bool(result[{flag}])" for flag in flags),
            duration=1.0 if order.duration is None else f"float(result[{order.duration}])",
        )
        exec(source, scope)
        scope["of_one"] = njit(nogil=True)(scope["of_one"])
        scope["of_one"].compile((row, types.int64, rng, row, row))
    except (NotImplementedError, NumbaError):
        return None
    return CompiledStep(scope["of_one"], njit(nogil=True)(scope["loop"]))


def _put(value: Any, row: Floats, at: int) -> int:
    """Write a value's numbers from `row[at]` on, as far as they fit, and return where they end."""
    raise NotImplementedError("only compiled code can call this")


@overload(_put)
def _put_for_type(value: Any, row: Any, at: Any) -> Any:
    def number(value: Any, row: Any, at: Any) -> Any:
        if at < len(row):
            row[at] = value
        return at + 1

    def array(value: Any, row: Any, at: Any) -> Any:
        for entry in value.flat:
            at = _put(entry, row, at)
        return at

    def parts(value: Any, row: Any, at: Any) -> Any:
        return _put(value[1:], row, _put(value[0], row, at))

    def last_part(value: Any, row: Any, at: Any) -> Any:
        return _put(value[0], row, at)

    if isinstance(value, types.BaseTuple):
        return parts if len(value) > 1 else last_part
    if isinstance(value, types.Array):
        return array
    return number if isinstance(value, types.Number | types.Boolean) else None
