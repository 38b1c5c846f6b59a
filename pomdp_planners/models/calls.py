"""This module calls a user's functions, so that a fault names the function and its arguments."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError

LONGEST = 80  # characters of an argument in a message


def arity(name: str, function: Any, *forms: str) -> int:
    """Return the number of arguments in the first of `forms`, such as "state, action", that fits.

    Raises:
        InputError: if the function can be called in none of them.
    """
    counts = [len(form.split()) for form in forms]
    wanted = " or ".join(f"({form})" for form in forms)
    if not callable(function):
        raise InputError(f"{name} must be a function of {wanted}, not {shown(function)}")
    try:
        signature = inspect.signature(getattr(function, "py_func", function), follow_wrapped=False)
    except (TypeError, ValueError):  # some built-in functions have none
        return counts[0]
    for count in counts:
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count
    raise InputError(f"{name} must take {wanted}, not ({', '.join(signature.parameters)})")


def called(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the function's result. Its exception is the cause of an `InputError`."""
    try:
        return function(*arguments)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"{call_text(name, arguments)} raised {type(error).__name__}: {error}"
        ) from error


def call_text(name: str, arguments: Sequence[Any]) -> str:
    """Return a call as it would be written."""
    return f"{name}({', '.join(map(shown, arguments))})"


def shown(value: Any) -> str:
    """Return a value's short text for a message, even if its own `repr` fails."""
    if isinstance(value, np.random.Generator):
        return "rng"
    if isinstance(value, np.ndarray) and value.size > 4:
        return f"an array {value.shape}"
    try:
        text = repr(value)
    except Exception:
        return f"a {type(value).__name__}"
    return text if len(text) <= LONGEST else f"{text[:LONGEST]}..."


def stable_text(value: Any) -> str:
    """Return a text of a value that is the same in every process, to sort or to hash it by."""
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(stable_text, value)))}}}"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(stable_text, value))})"
    if type(value).__str__ is object.__str__ and type(value).__repr__ is object.__repr__:
        return type(value).__name__ + stable_text(sorted(getattr(value, "__dict__", {}).items()))
    return str(value)


def in_order(values: Any) -> list[Any]:
    """Return the values as a list. A set's are sorted, as its order differs between processes."""
    return sorted(values, key=stable_text) if isinstance(values, set | frozenset) else list(values)
