"""This times how long Perseus takes to reach the lower bound that SARSOP has after 30 s."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.memory import peak_megabytes
from pomdp_planners import Perseus, Progress, load_model

SARSOP_SECONDS, SEEDS = 30, 5
RECORDED = {  # SARSOP's bounds after 30 s on the machine of docs/benchmarks.md
    "tiger-grid.pomdp": 2.233,
    "hallway.pomdp": 0.990,
    "hallway2.pomdp": 0.331,
    "TagAvoid.pomdp": -6.263,
    "TagAvoid.pomdpx": -5.958,
    "RockSample_7_8.pomdpx": 21.10,
}
COLUMNS = [
    "Model",
    "SARSOP's bound",
    "Perseus, s",
    "Slowest seed, s",
    "Times sooner than 30 s",
    "Whole process, s",
    "Memory, MB",
]


def race(model: Path, pomdpsol: Path | None) -> list[object]:
    target, reached = _sarsop(model, pomdpsol) if pomdpsol else (RECORDED[model.name], "")
    runs = []
    for seed in range(SEEDS):
        began = time.perf_counter()
        command = [sys.executable, "-m", __name__, str(model), str(target), str(seed)]
        runs.append([*json.loads(subprocess.check_output(command)), time.perf_counter() - began])
    seconds, megabytes, whole = zip(*runs, strict=True)
    return [
        model.name,
        f"{target:.4g}" + (reached and f", from {reached} s on"),
        f"{median(seconds):.2f}",
        f"{max(seconds):.2f}",
        f"{SARSOP_SECONDS / median(seconds):.0f}",
        f"{median(whole):.1f}",
        f"{max(megabytes):.0f}",
    ]


def _sarsop(model: Path, pomdpsol: Path) -> tuple[float, str]:
    """Return SARSOP's last lower bound, and when its log first shows that."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [pomdpsol.absolute(), model.absolute(), "--timeout", str(SARSOP_SECONDS)]
        log = subprocess.check_output(list(map(str, command)), cwd=scratch, text=True)
    rows = re.findall(r"^ *([\d.]+) +\d+ +\d+ +(\S+) ", log, re.MULTILINE)
    first = next(seconds for seconds, bound in rows if float(bound) >= float(rows[-1][1]))
    return float(rows[-1][1]), f"{float(first):.0f}"


def _run_once(model: str, target: float, seed: int) -> None:
    reports: list[Progress] = []
    solution = Perseus().solve(
        load_model(model),
        seed=seed,
        time_limit=SARSOP_SECONDS,
        progress=reports.append,
        cancel=lambda: any((last.value or 0) >= target for last in reports[-1:]),
    )
    seconds = solution.seconds if (solution.value or 0) >= target else float("inf")
    print(json.dumps([seconds, peak_megabytes()]))


if __name__ == "__main__":
    _run_once(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
