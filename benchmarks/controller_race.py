"""The solvers of controllers on one core each: their values, and their times to the same value."""

from __future__ import annotations

import math
import time
from itertools import count
from statistics import median
from typing import Any, NamedTuple

import pomdp_planners as pp
from benchmarks.measuring import print_table
from pomdp_planners.solvers.controllers.baselines import METHODS

STEPS = (100, 30, 10, 3, 1, 0.3, 0.1, 0.03, 0.01)
OURS, RIVALS = ("CGA+LS", "`controller`"), ("NLP", "GA")
RESTARTS, SEEDS = 16, 5
CHANCES = 3  # a rival is given up when so many of its best settings have all missed a value
SHARE = 0.99  # of a method's usual value, which is the value to reach
TIE = 1e-3  # settings whose values are this close are ranked by their time


class Trace(NamedTuple):
    """A run's best value against processor time, which counts from its first controller's value."""

    points: list[tuple[float, float]]
    solution: pp.Solution[pp.Controller]


class Entry(NamedTuple):
    """A solver with one setting, and its run in Table I."""

    setting: str
    solver: Any
    trace: Trace


def run(rows: list[tuple[str, int]], limit: float) -> None:
    table: list[list[object]] = []
    races: dict[str, list[list[object]]] = {name: [] for name in OURS}
    for domain, nodes in rows:
        model = pp.open_model(domain)
        assert isinstance(model, pp.TabularModel)
        entries = _entries(model, nodes, limit)
        sizes = (entries[name][0].trace.solution.policy.parameters for name in ("GA", "CGA"))
        cells = (_cell(ranked[0]) for ranked in entries.values())
        table.append([domain, nodes, ", ".join(map(str, sizes)), *cells])
        for name in OURS:
            races[name].append([domain, nodes, *_race(model, name, entries, limit)])
    print_table("Table I: value, seconds", ["Domain", "Nodes", "Sizes", *entries], table)
    for name, race in races.items():
        columns = ["Domain", "Nodes", "Value", name, *RIVALS, "Ratio"]
        print_table(f"Milliseconds to {SHARE:.0%} of the value of {name}", columns, race)


def trace(
    solver: Any, model: pp.TabularModel, seed: int, limit: float, enough: float = math.inf
) -> Trace:
    """Run a solver until it ends, has used `limit` seconds, or has a value that is `enough`."""
    points: list[tuple[float, float]] = []

    def note(progress: pp.Progress) -> None:
        points.append((time.process_time(), progress.value or 0.0))

    def done() -> bool:
        return bool(points) and (points[-1][1] >= enough or points[-1][0] - points[0][0] > limit)

    solution = solver.solve(model, seed=seed, progress=note, cancel=done)
    return Trace([(seconds - points[0][0], best) for seconds, best in points], solution)


def time_to(solver: Any, model: pp.TabularModel, seed: int, value: float, limit: float) -> float:
    """Solve again and again, and return the time to a value, or infinity if it is over `limit`."""
    spent, seeds = 0.0, count(SEEDS + seed, SEEDS)  # not the seeds that set the value
    while spent <= limit:
        seconds, best = trace(solver, model, next(seeds), limit - spent, value).points[-1]
        spent += seconds
        if best >= value and spent <= limit:
            return spent
    return math.inf


def median_time(solver: Any, model: pp.TabularModel, value: float, limit: float) -> float:
    """Return the median of the seeds' times to a value, or infinity if that is over `limit`.

    A seed runs only for as long as it could still lower the median.
    """
    middle = SEEDS // 2
    times: list[float] = []
    for seed in range(SEEDS):
        times = sorted([*times, time_to(solver, model, seed, value, limit)])
        if times.count(math.inf) > middle:
            return math.inf
        if len(times) > middle:
            limit = min(limit, times[middle])
    return times[middle]


def _entries(model: pp.TabularModel, nodes: int, limit: float) -> dict[str, list[Entry]]:
    """Run each method with each of its settings, and rank those, the best first."""
    common: dict[str, Any] = {"nodes": nodes, "restarts": RESTARTS, "threads": 1}

    def entry(setting: str, solver: Any) -> Entry:
        return Entry(setting, solver, trace(solver, model, 0, limit))

    def by_step(kind: Any) -> list[Entry]:
        """Shorter steps take longer, so the first that runs out of time is the last."""
        entries: list[Entry] = []
        for step in STEPS:
            entries.append(entry(str(step), kind(step=step, **common)))
            if not entries[-1].trace.solution.converged:
                break
        return entries

    methods = {
        "NLP": [entry(name, pp.NonlinearProgramme(method=name, **common)) for name in METHODS],
        "GA": by_step(pp.FixedStepAscent),
        "CGA": by_step(pp.CirculantAscent),
        "CGA+LS": [entry("", pp.CirculantAscent(**common))],
        "`controller`": [entry("", pp.ControllerAscent(**common))],
    }
    return {name: _ranked(entries) for name, entries in methods.items()}


def _ranked(entries: list[Entry]) -> list[Entry]:
    values = {entry.setting: entry.trace.points[-1][1] for entry in entries}
    tied = (1 - TIE) * max(values.values())
    return sorted(entries, key=lambda e: (-min(values[e.setting], tied), e.trace.points[-1][0]))


def _cell(entry: Entry) -> str:
    points, solution = entry.trace
    seconds = f"{points[-1][0]:.2f}" if solution.converged else "limit"
    return _with_setting(f"{solution.value:.3f}, {seconds}", entry.setting)


def _race(
    model: pp.TabularModel, ours: str, entries: dict[str, list[Entry]], limit: float
) -> list[str]:
    solver = entries[ours][0].solver
    value = SHARE * median(solver.solve(model, seed=seed).value for seed in range(SEEDS))
    own, *rivals = (_quickest(entries[name], model, value, limit) for name in (ours, *RIVALS))
    cells = [
        _with_setting(f"{1000 * seconds:.1f}", setting) if seconds < math.inf else "not reached"
        for seconds, setting in (own, *rivals)
    ]
    ratio = min(rivals)[0] / own[0] if own[0] else math.nan
    return [f"{value:.3f}", *cells, f"{ratio:.2f}" if 0 < ratio < math.inf else ""]


def _quickest(
    entries: list[Entry], model: pp.TabularModel, value: float, limit: float
) -> tuple[float, str]:
    """Return the least median time to a value, and its setting. One that falls behind stops."""
    best = math.inf, ""
    for number, entry in enumerate(entries):
        if number == CHANCES and best[0] == math.inf:
            break
        seconds = median_time(entry.solver, model, value, min(limit, best[0]))
        best = min(best, (seconds, entry.setting))
    return best


def _with_setting(text: str, setting: str) -> str:
    return f"{text} ({setting})" if setting else text
