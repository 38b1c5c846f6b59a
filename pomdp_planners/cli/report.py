"""What a command gives back, and how it shows progress meanwhile."""

from __future__ import annotations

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
        task, printed = bar.add_task("", total=None), -LINE_SECONDS

        def show(text: str, done: float, total: float | None) -> None:
            nonlocal printed
            bar.update(task, description=text, completed=done, total=total)
            if not console.is_terminal and time.monotonic() - printed >= LINE_SECONDS:
                printed = time.monotonic()
                console.out(text, highlight=False)

        yield show
