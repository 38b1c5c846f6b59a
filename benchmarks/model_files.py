"""This checks Perseus's bounds on every model file, against SARSOP's and against exact values."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator
from pathlib import Path

import pomdp_planners as pp
from benchmarks import sarsop
from benchmarks.measuring import print_table

SECONDS, SEEDS, PRECISION, HORIZON = 2, 5, 1e-3, 20
ROUNDING = 1e-5  # the known bounds have six digits
CLOSES = "The gap closes wherever SARSOP's does"


def run(folder: Path, pomdpsol: Path | None) -> None:
    outcomes: dict[str, dict[str, bool]] = {}
    closing: dict[str, float] = {}
    with (folder / "index.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            for check, passed, seconds in _checks(folder / row["file"], row, pomdpsol):
                files = outcomes.setdefault(check, {})
                files[row["file"]] = passed and files.get(row["file"], True)
                if check == CLOSES:
                    closing[row["file"]] = max(seconds, closing.get(row["file"], 0))
    rows = [
        [check, sum(files.values()), ", ".join(name for name in files if not files[name]) or "none"]
        for check, files in outcomes.items()
    ]
    print_table(f"Every file, {SEEDS} seeds of {SECONDS} s", ["Check", "Pass", "Fail"], rows)
    slowest = max(closing, key=lambda name: closing[name])
    print(f"\nOf those that SARSOP closes, the slowest is {slowest}: {closing[slowest]:.2f} s.")


def _checks(
    path: Path, known: dict[str, str], pomdpsol: Path | None
) -> Iterator[tuple[str, bool, float]]:
    """Yield each check for each seed, with whether it passed and the seconds of the solve."""
    try:
        model = pp.load_model(path)
    except pp.InputError:
        yield "Loads", False, 0
        return
    yield "Loads", True, 0
    theirs = _sarsops(path, known, pomdpsol) if model.discount < 1 else None
    model = pp.with_horizon(model, HORIZON) if model.discount == 1 else model
    for seed in range(SEEDS):
        ours = pp.Perseus().solve(model, seed=seed, time_limit=SECONDS, precision=PRECISION)
        assert ours.value is not None
        assert ours.upper_bound is not None
        slack, gap = ROUNDING * abs(ours.value), ours.upper_bound - ours.value
        lower, upper, checks = ours.value - slack, ours.upper_bound + slack, {}
        if exact := known["exact_value"]:
            checks["The bounds hold the exact value"] = lower <= float(exact) <= upper
        if theirs:
            checks["The bounds overlap SARSOP's"] = lower <= theirs.upper and theirs.lower <= upper
            if theirs.gap <= PRECISION:
                checks[CLOSES] = ours.converged
            else:
                checks["Elsewhere the gap is smaller than SARSOP's"] = gap < theirs.gap
        yield from ((check, passed, ours.seconds) for check, passed in checks.items())


def _sarsops(path: Path, known: dict[str, str], pomdpsol: Path | None) -> sarsop.Line | None:
    """Return SARSOP's bounds: from a run if there is a `pomdpsol`, and else from the index."""
    if pomdpsol:
        log = sarsop.solve(pomdpsol, path, SECONDS)
        return log[-1] if log and math.isfinite(log[-1].gap) else None
    if not known["sarsop_lower_2s"]:
        return None
    lower, upper = float(known["sarsop_lower_2s"]), float(known["sarsop_upper_2s"])
    return sarsop.Line(SECONDS, lower, upper, round(upper - lower, 9))
