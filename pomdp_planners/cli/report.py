"""This module holds a command's answer, and shows progress and takes Ctrl-C while it runs."""

from __future__ import annotations

import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # every command imports this module, and the solvers are slow to import
    from pomdp_planners.solvers.base import Report

LINE_SECONDS = 3.0

Show = Callable[[str, float, float | None], None]


@dataclass(frozen=True)
class Answer:
    """An `Answer` is a command's result: `data` is printed with `--json`, and `text` without."""

    data: dict[str, Any]
    text: str
    failed: bool = False


@contextmanager
def progress_bar() -> Iterator[Show]:
    """Yield `show(text, done, total)`: a bar on a terminal, and now and then a line elsewhere."""
    if not sys.stderr.isatty():
        yield _line_printer()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda text, done, total: bar.update(
            task, description=text, completed=done, total=total
        )


def show_solving(show: Show) -> Report:
    """Return a progress callback that shows how many subtasks are solved."""
    return lambda p: show(f"solving subtasks: {p.done} of {p.total}", p.done, p.total)


def _line_printer() -> Show:
    printed: dict[str, float] = {}  # when each phase, the text up to its colon, last had a line

    def show(text: str, done: float, total: float | None) -> None:
        phase, now = text.partition(":")[0], time.monotonic()
        if now - printed.get(phase, -math.inf) >= LINE_SECONDS:
            printed[phase] = now
            print(text, file=sys.stderr, flush=True)

    return show


@contextmanager
def interruption() -> Iterator[Callable[[], bool]]:
    """Yield a cancel check that the first Ctrl-C sets, so that work is kept. A second raises."""
    asked = []

    def ask(*_: object) -> None:
        asked.append(True)
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, ask)
    try:
        yield lambda: bool(asked)
    finally:
        signal.signal(signal.SIGINT, previous)
