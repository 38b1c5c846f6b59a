"""What a command gives back, and how it shows progress meanwhile."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

LINE_SECONDS = 3.0


@dataclass(frozen=True)
class Answer:
    """`data` is printed with `--json`, and `text` without."""

    data: dict[str, Any]
    text: str
    failed: bool = False


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float | None], None]]:
    """Gives `show(text, done, total)`: a bar on a terminal, and now and then a line elsewhere."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)
        printed: dict[str, float] = {}  # when each phase, the text up to its colon, last had a line

        def show(text: str, done: float, total: float | None) -> None:
            bar.update(task, description=text, completed=done, total=total)
            phase, now = text.partition(":")[0], time.monotonic()
            if not console.is_terminal and now - printed.get(phase, -math.inf) >= LINE_SECONDS:
                printed[phase] = now
                console.out(text, highlight=False)

        yield show
