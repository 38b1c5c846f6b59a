"""This times how long Perseus takes to reach the lower bound and the gap of SARSOP's 30 s."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import sarsop
from benchmarks.measuring import print_table
from benchmarks.memory import peak_megabytes
from pomdp_planners import Perseus, Progress, load_model
from pomdp_planners.solvers.base import Stopwatch

SARSOP_SECONDS, OUR_SECONDS, SEEDS = 30, 6, 5


class Mark(NamedTuple):
    """A `Mark` is SARSOP's last lower bound and gap, each with the time that it first had it."""

    lower: float
    lower_seconds: float
    gap: float
    gap_seconds: float


class Run(NamedTuple):
    """A `Run` of Perseus reached a `Mark` at these times, and ended with these bounds."""

    lower_seconds: float
    gap_seconds: float
    lower: float
    upper: float
    megabytes: float


RECORDED = {  # on the machine of docs/benchmarks.md
    "tiger-grid.pomdp": Mark(2.23211, 30.2, 0.3016, 30.2),
    "hallway.pomdp": Mark(0.987859, 30.2, 0.2215, 30.2),
    "hallway2.pomdp": Mark(0.336133, 30.3, 0.5708, 30.3),
    "TagAvoid.pomdp": Mark(-6.2536, 30.3, 4.567, 30.3),
    "TagAvoid.pomdpx": Mark(-5.95855, 5.7, 3.306, 30.0),
    "RockSample_7_8.pomdpx": Mark(21.0776, 28.4, 3.566, 30.2),
}
TIMES = ["SARSOP, s", "One core, s", "Times sooner", "Two cores, s", "Slowest seed, s"]


def run(folder: Path, pomdpsol: Path | None) -> None:
    lowers, gaps = [], []
    for name, mark in RECORDED.items():
        if pomdpsol:
            mark = _mark(sarsop.solve(pomdpsol, folder / name, SARSOP_SECONDS))
        one, two = ([_run(folder / name, mark, s, cores) for s in range(SEEDS)] for cores in (1, 2))
        times = ([each.lower_seconds for each in runs] for runs in (one, two))
        lowers.append([name, f"{mark.lower:.6g}", *_times(mark.lower_seconds, *times)])
        times = ([each.gap_seconds for each in runs] for runs in (one, two))
        last = _run(folder / name, mark, 0, 2, OUR_SECONDS)
        later = f"{last.lower:.4g} to {last.upper:.4g}", f"{last.megabytes:.0f}"
        gaps.append([name, f"{mark.gap:.4g}", *_times(mark.gap_seconds, *times), *later])
    print_table("Time to SARSOP's lower bound", ["Model", "Bound", *TIMES], lowers)
    later_columns = [f"Our bounds at {OUR_SECONDS} s", "Memory, MB"]
    print_table("Time to SARSOP's gap", ["Model", "Gap", *TIMES, *later_columns], gaps)


def _mark(log: list[sarsop.Line]) -> Mark:
    if not log:
        raise SystemExit("pomdpsol printed no bounds")
    lower_seconds = next(line.seconds for line in log if line.lower >= log[-1].lower)
    gap_seconds = next(line.seconds for line in log if line.gap <= log[-1].gap)
    return Mark(log[-1].lower, lower_seconds, log[-1].gap, gap_seconds)


def _times(theirs: float, one: list[float], two: list[float]) -> list[str]:
    alone, ratio = f"{median(one):.2f}", f"{theirs / median(one):.0f}"
    return [f"{theirs:.1f}", alone, ratio, f"{median(two):.2f}", f"{max(two):.2f}"]


def _run(model: Path, mark: Mark, seed: int, cores: int, seconds: float = 0) -> Run:
    job = json.dumps([str(model), mark, seed, cores, seconds])
    return Run(*json.loads(subprocess.check_output([sys.executable, "-m", __name__, job])))


def _run_here(path: str, mark: Mark, seed: int, cores: int, seconds: float) -> Run:
    """Solve until both of the marks are reached, or else for so many `seconds`."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    model, reached = load_model(path), [math.inf, math.inf]
    Perseus()._prepare(model)
    watch = Stopwatch()

    def note(now: Progress) -> None:
        assert now.value is not None
        assert now.upper_bound is not None
        for k, good in enumerate(
            [now.value >= mark.lower, now.upper_bound - now.value <= mark.gap]
        ):
            if good:
                reached[k] = min(reached[k], watch.seconds)

    solution = Perseus().solve(
        model,
        seed=seed,
        time_limit=seconds or SARSOP_SECONDS,
        progress=note,
        cancel=lambda: not seconds and max(reached) < math.inf,
    )
    assert solution.value is not None
    assert solution.upper_bound is not None
    return Run(reached[0], reached[1], solution.value, solution.upper_bound, peak_megabytes())


if __name__ == "__main__":
    path, mark, *rest = json.loads(sys.argv[1])
    print(json.dumps(_run_here(path, Mark(*mark), *rest)))
