"""This compares Perseus with SARSOP, known bounds and Spaan and Vlassis's (2005) rewards."""

from __future__ import annotations

import csv
import math
import os
import subprocess
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

import pomdp_planners as pp
from benchmarks import race
from benchmarks.measuring import measure_command, print_table

PARTS = ("race", "files", "rewards", "commands", "continuous")
PROTOCOL = {  # the paper's reward, the steps of an episode, and the states that end it
    "tiger-grid.pomdp": (2.34, 251, None),
    "hallway.pomdp": (0.51, 251, range(56, 60)),
    "hallway2.pomdp": (0.35, 251, range(68, 72)),
    "TagAvoid.pomdp": (-6.17, 100, None),
}
SCHEMES = [(1, 0, 0), (1, 0, 1), (0, 1, 0), (0, 1, 1), (1, 1, 1), (3, 3, 1), (10, 10, 1)]
EPISODES, HEADING_SEEDS = 20_000, 3
ROUNDING = 1e-5  # the known bounds have six digits


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("pomdpsol", nargs="?", type=Path, help="SARSOP's program, to time it too")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)


def run(arguments: Namespace) -> None:
    parts, folder = set(arguments.parts), Path(os.environ.get("POMDP_PLANNERS_DATA", ""), "models")
    if not (folder / "index.tsv").exists():
        print("POMDP_PLANNERS_DATA has no models, so they are left out.", file=sys.stderr)
        parts &= {"continuous"}
    if "race" in parts:
        rows = (race.race(folder / name, arguments.pomdpsol) for name in race.RECORDED)
        print_table("Time to SARSOP's bound", race.COLUMNS, rows)
    if "files" in parts:
        print_table("Every file, 2 s each", ["Check", "Pass", "Fail"], _files(folder))
    if "rewards" in parts:
        columns = ["Model", "Paper", "Perseus, 5 s", "Plain, 5 s", "QMDP"]
        print_table("Rewards", columns, (_rewards(folder / name) for name in PROTOCOL))
    if "commands" in parts:
        print_table(
            "Whole commands", ["Command", "Seconds", "Memory, MB", "Value"], _commands(folder)
        )
    if "continuous" in parts:
        print_table(
            "ctrc, 20 s each", ["Headings", "Reward", "Lowest and highest seed"], _headings()
        )
        print_table("continuous-navigation, 10 s each", ["Scheme", "Reward", "Vectors"], _schemes())


def _files(folder: Path) -> list[list[object]]:
    outcomes: dict[str, dict[str, bool]] = {}
    with (folder / "index.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            for check, passed in _checks(folder / row["file"], row):
                outcomes.setdefault(check, {})[row["file"]] = passed
    return [
        [check, sum(files.values()), ", ".join(name for name in files if not files[name]) or "none"]
        for check, files in outcomes.items()
    ]


def _checks(path: Path, known: dict[str, str]) -> Iterator[tuple[str, bool]]:
    try:
        model = pp.load_model(path)
    except pp.InputError:
        yield "Loads", False
        return
    yield "Loads", True
    solution = pp.Perseus().solve(
        pp.with_horizon(model, 20) if model.discount == 1 else model, time_limit=2
    )
    assert solution.value is not None
    assert solution.upper_bound is not None
    value, slack = solution.value, ROUNDING * abs(solution.value)
    if known["sarsop_lower_2s"]:
        lower, upper = float(known["sarsop_lower_2s"]), float(known["sarsop_upper_2s"])
        yield (
            "Bounds overlap SARSOP's",
            value - slack <= upper and lower <= solution.upper_bound + slack,
        )
        yield "Value is at most 0.01% below SARSOP's after 2 s", value + 10 * slack >= lower
    if known["exact_value"]:
        exact = float(known["exact_value"])
        yield (
            "Value is not above the exact one, and within 0.1%",
            -slack <= exact - value <= 100 * slack,
        )


def _reward(model: Any, policy: Any, horizon: int, stop: range | None = None) -> str:
    result = pp.evaluate(model, policy, episodes=EPISODES, horizon=horizon, stop=stop)
    return f"{result.mean:.3f} ± {result.ci95:.3f}"


def _rewards(path: Path) -> list[object]:
    model, (paper, horizon, stop) = pp.load_model(path), PROTOCOL[path.name]
    beliefs = 10_000 if "Tag" in path.name else 1000  # as in the paper
    plain = pp.Perseus(plain=True, beliefs=beliefs)
    solvers: list[Any] = [pp.Perseus(), plain, pp.QMDP()]
    policies = (solver.solve(model, time_limit=5).policy for solver in solvers)
    return [path.name, paper, *(_reward(model, policy, horizon, stop) for policy in policies)]


def _commands(folder: Path) -> Iterator[list[object]]:
    times = []
    for _ in range(9):
        began = time.perf_counter()
        command = [Path(__file__).parent.parent / "run", "solve", folder / "tiger.95.pomdp"]
        subprocess.run(list(map(str, command)), capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    yield ["`./run solve tiger.95.pomdp`, median of 9", f"{median(times):.2f}", "", ""]
    for verb, name, flags in [
        ("check", "baseball.pomdp", []),
        ("check", "RockSample_11_11.pomdpx", []),
        ("solve", "RockSample_11_11.pomdpx", ["--time", "30"]),
    ]:
        answer, seconds, megabytes = measure_command(verb, folder / name, *flags)
        value = f"{answer['value']:.2f}" if "value" in answer else ""
        yield [f"`{' '.join([verb, name, *flags])}`", f"{seconds:.1f}", f"{megabytes:.0f}", value]


def _headings() -> Iterator[list[object]]:
    """Repeat section 5.2.2 of Spaan and Vlassis (2005). Each seed turns the fixed headings anew."""
    continuous = pp.open_model("ctrc")
    assert isinstance(continuous, pp.ContinuousActionModel)
    for count in (4, 8, 16, None):
        rewards = []
        for seed in range(HEADING_SEEDS):
            model: Any = continuous
            solver: Any = pp.SampledPerseus(uniform=3, gaussian=0)
            if count:
                turns = (np.arange(count) + np.random.default_rng(seed).random()) / count
                model, solver = continuous.with_actions(2 * math.pi * turns[:, None]), pp.Perseus()
            policy = solver.solve(model, seed=seed, time_limit=20).policy
            rewards.append(
                pp.evaluate(model, policy, episodes=EPISODES, horizon=100, seed=seed).mean
            )
        spread = f"{min(rewards):.2f}, {max(rewards):.2f}"
        yield [f"{count} fixed" if count else "sampled", f"{mean(rewards):.2f}", spread]


def _schemes() -> Iterator[list[object]]:
    model: Any = pp.open_model("continuous-navigation")
    for uniform, gaussian, old in SCHEMES:
        solver = pp.SampledPerseus(uniform=uniform, gaussian=gaussian, old=bool(old))
        policy = solver.solve(model, time_limit=10).policy
        yield [f"{uniform}, {gaussian}, {old}", _reward(model, policy, 100), len(policy)]
