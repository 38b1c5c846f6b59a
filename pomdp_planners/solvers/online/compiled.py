"""This module links a model's Numba functions to the search, which is compiled only once."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, typeof, types
from numba.core.errors import NumbaError, NumbaExperimentalFeatureWarning
from numba.extending import is_jitted

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.heuristics import Heuristics
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.solvers.online.scenarios import Functions, Outcomes, Rules, grow
from pomdp_planners.solvers.online.tree import Tree

logger = logging.getLogger(__name__)

ROW, GENERATOR = types.float64[::1], typeof(np.random.default_rng(0))
RESULTS = types.Tuple([types.float64, types.boolean, types.float64])
SIGNATURES = Functions(
    step=RESULTS(ROW, types.int64, GENERATOR, ROW, ROW),
    upper_bound=types.float64(ROW),
    update=types.none(ROW, types.int64, ROW),
    useful=types.boolean(ROW, types.int64),
    rollout=types.int64(ROW, GENERATOR),
    bounds=types.UniTuple(types.float64, 2)(ROW),
)


class Linked:
    """`Linked` is `scenarios.grow` with a model's functions. It runs without the interpreter."""

    def __init__(self, functions: Functions) -> None:
        self.has_upper_bound = functions.upper_bound is not None
        chosen = [own or absent for own, absent in zip(functions, ABSENT, strict=True)]
        self._functions = Functions(*map(_typed, Functions._fields, chosen, SIGNATURES))
        self._entry: Callable[..., int] | None = None

    def __call__(self, tree: Tree, rules: Rules, out: Outcomes, rng: np.random.Generator) -> int:
        """Search until `next_leaf` says to stop, and return what it said."""
        if self._entry is None:
            # Left to itself, Numba would compile the search anew for each model's functions.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)
                table = types.NamedTuple([types.FunctionType(s) for s in SIGNATURES], Functions)
                signature = typeof(tree), typeof(rules), table, typeof(out), GENERATOR
                self._entry = grow.compile(signature)  # type: ignore[attr-defined]
        try:
            return self._entry(tree, rules, self._functions, out, rng)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"step, or a heuristic, raised {cause}") from error


def link(model: GenerativeModel, heuristics: Heuristics) -> Linked | None:
    """Return the compiled search for a model, or None if a function that it needs is Python."""
    if (step := model._compiled_step) is None:
        return None
    hooks = {name: getattr(heuristics, name) for name in ("update", "useful", "rollout", "bounds")}
    if plain := [name for name, hook in hooks.items() if hook and not is_jitted(hook)]:
        logger.warning(f"the search is not compiled, because the heuristic {plain[0]} is not")
        return None
    upper_bound = None if heuristics.bounds else _upper_bound(model)
    return Linked(Functions(step.of_one, upper_bound, **hooks))


def _upper_bound(model: GenerativeModel) -> Any:
    """Return the model's `upper_bound` as a compiled function of a row, if it can be one."""
    own: Any = getattr(model._bound, "function", model._bound)
    if not (model.has_bound and model._one_state and is_jitted(own)):
        return None
    if own is model._bound:
        many: Any = own
        return njit(lambda row: many(row.reshape(1, -1))[0])
    scope = {"own": own}
    return njit(eval(f"lambda row: own({model._one_state.states.source(0, scope)})", scope))


def _typed(name: str, function: Any, signature: Any) -> Any:
    """Return a function with exactly this signature, as a call by address converts nothing."""
    try:
        if not function.signatures or function._can_compile:
            function.compile(signature.args)
        known = function.overloads.get(signature.args)
        if known and known.signature.return_type == signature.return_type:
            return function
        wrappers = (
            lambda a: function(a),
            lambda a, b: function(a, b),
            lambda a, b, c: (function(a, b, c), None)[1],
        )
        return njit(signature)(wrappers[len(signature.args) - 1])
    except (NumbaError, TypeError) as error:
        raise InputError(f"{name} cannot be compiled as {signature}: {error}") from error


@kernel
def _no_upper_bound(state: Floats) -> float:
    return 0.0


@kernel
def _no_update(summary: Floats, action: int, observation: Floats) -> None:
    return


@kernel
def _always_useful(summary: Floats, action: int) -> bool:
    return action >= 0


@kernel
def _no_rollout(summary: Floats, rng: np.random.Generator) -> int:
    return len(summary)


@kernel
def _no_bounds(summary: Floats) -> tuple[float, float]:
    return 0.0, 0.0


ABSENT = Functions(None, _no_upper_bound, _no_update, _always_useful, _no_rollout, _no_bounds)
