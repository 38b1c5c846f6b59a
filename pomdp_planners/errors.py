"""This module defines the errors that callers are meant to catch."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from enum import IntEnum
from itertools import islice


class ErrorCode(IntEnum):
    """An `ErrorCode` says why a task ended, by the numbers of `pomdp_planners_msgs/ErrorCode`."""

    NONE = 0
    UNKNOWN = 1
    CANCELED = 2
    PREEMPTED = 3
    INVALID_INPUT = 4
    GOAL_OUTSIDE_MAP = 10
    GOAL_OCCUPIED = 11
    GOAL_UNREACHABLE = 12
    START_OUTSIDE_MAP = 13
    START_OCCUPIED = 14
    NO_MAP = 20
    NO_BELIEF = 21
    SOLVER_FAILED = 22
    NO_DETECTIONS = 23
    NO_SCANS = 24
    LOST = 25
    NO_CLOCK = 26
    NO_PATH = 30
    NO_PROGRESS = 31
    BLOCKED = 32
    STALLED = 33
    NOT_FOUND = 40


class PlannerError(Exception):
    """This is the base of the project's errors: a message that names the cause, and a `code`."""

    def __init__(self, message: str, code: ErrorCode = ErrorCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


class InputError(PlannerError, ValueError):
    """This is raised for a file, option, start or goal that cannot be used."""

    def __init__(self, message: str, code: ErrorCode = ErrorCode.INVALID_INPUT) -> None:
        super().__init__(message, code)


class ImpossibleObservationError(PlannerError):
    """This is raised for an observation of probability 0. The belief stays as it was."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where`, such as a file's name, before the message of an `InputError` from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def chosen_policy(name: str, policies: Sequence[str], task: str) -> str:
    """Return `name` if it is one of `policies`, and the first of them if it is empty."""
    if name and name not in policies:
        raise InputError(f"unknown policy '{name}' for {task}; {suggest(name, policies)}")
    return name or policies[0]


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """Return the valid name that `name` abbreviates, or else the most like it, if any is close."""
    word, names = name[:100].lower(), {known.lower(): known for known in islice(valid, 20_000)}
    longer = [known for known in names if len(word) > 1 and known.startswith(word)]
    close = get_close_matches(word, longer or names, n=1, cutoff=0 if longer else 0.6)
    return names[close[0]] if close else None


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the end of a message about a misspelt name: a correction, or the choices."""
    names = sorted(valid)
    if close := nearest(name, names):
        return f"did you mean '{close}'?"
    shown = [*names[:20], "..."] if len(names) > 20 else names
    return f"the choices are {', '.join(shown) or 'none'}"
