"""This compares Perseus with SARSOP, known bounds and Spaan and Vlassis's (2005) rewards."""

from __future__ import annotations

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
from benchmarks import model_files, race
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


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("pomdpsol", nargs="?", type=Path, help="SARSOP's program, to time it too")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)


def run(arguments: Namespace) -> None:
    parts, folder = set(arguments.parts), Path(os.environ.get("POMDP_PLANNERS_DATA", ""), "models")
    if not (folder / "index.tsv").exists():
        print("POMDP_PLANNERS_DATA has no models, so they are left out.", file=sys.stderr)
        parts &= {"continuous"}
    if "race" in parts:
        race.run(folder, arguments.pomdpsol)
    if "files" in parts:
        model_files.run(folder, arguments.pomdpsol)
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
