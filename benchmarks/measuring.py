"""Timing a whole command, and printing tables."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.stats import binomtest


class Measured(NamedTuple):
    answer: dict[str, Any]
    seconds: float
    megabytes: float


def measure_command(*words: object) -> Measured:
    """Run `pomdp-planners`. Memory is the peak of its and its children's resident sets, summed."""
    command = [sys.executable, "-m", "pomdp_planners", *map(str, words), "--json"]
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        output.seek(0)
        return Measured(json.load(output), time.perf_counter() - began, peak / 1e6)


def against_first(summaries: Iterable[tuple[str, dict[str, Any]]]) -> Iterator[list[object]]:
    """A row for each policy's episodes: success, contacts, mean time, and the change in time."""
    first = None
    for name, figures in summaries:
        against, first = change(figures["times"], first) if first else "", first or figures["times"]
        success, seconds = f"{figures['success_rate']:.0%}", f"{figures['mean_time']:.1f}"
        yield [name, success, figures["contacts"], seconds, against]


def change(values: Sequence[float], baseline: Sequence[float]) -> str:
    """The mean paired difference, as a share of the baseline's mean, with a 95% interval."""
    changes = np.subtract(values, baseline) / np.mean(baseline)
    return f"{changes.mean():+.0%} ± {1.96 * changes.std() / np.sqrt(len(changes)):.0%}"


def share(rate: float, trials: int) -> str:
    """With Wilson's 95% interval."""
    low, high = binomtest(round(rate * trials), trials).proportion_ci(method="wilson")
    return f"{rate:.1%} ({100 * low:.1f} to {100 * high:.1f})"


def print_table(title: str, columns: list[str], rows: Iterable[Iterable[object]]) -> None:
    """A Markdown table, each row as soon as it is there."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
