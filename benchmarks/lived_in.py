"""Drives with physics through changed homes, among people; and the nodes' share of a core."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import time
import zlib
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.measuring import print_table
from benchmarks.real_maps import ROUTES
from pomdp_planners.cli.arguments import make_parser
from pomdp_planners.cli.flags import ranged
from pomdp_planners.cli.scene import open_scene
from pomdp_planners.numerics.parallel import core_count, process_pool, run_jobs
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.lived_in import draw_lived_in
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.measures import PERSONAL_SPACE, judge
from pomdp_planners.sim.scene import Scene, Trial
from pomdp_planners.world.robot_spec import RobotSpec

MAPS = ("house", "perceptor_home", "jupiter_c82", "aws_small_house")
BASES = {"ackermann": [], "differential": ["--differential"]}
LASERS = ("3.5", "12")
LIVED_IN = ["--physics", "--changed", "--people", "3"]
MEASURED_NODES = ("belief_tracker", "executor")
BODY = RobotSpec().body
LONGER = 3  # times its limit that an episode goes on, for a column of its own


class Case(NamedTuple):
    """A case is one episode. Its name, such as house/ackermann/3.5/0, is also its seed."""

    map: str
    base: str
    laser: str
    number: str

    def __str__(self) -> str:
        return "/".join(self)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--episodes", type=ranged(int, 0), default=200, help="(default: 200)")
    parser.add_argument("--first", type=ranged(int, 0), default=0, help="skip so many episodes")
    parser.add_argument("--again", type=case_named, metavar="NAME", help="run only this episode")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the episode of --again")
    parser.add_argument("--no-nodes", action="store_true", help="leave out the nodes' table")


def run(arguments: Namespace) -> None:
    if arguments.again:
        report({arguments.again: run_case(arguments.again, arguments.plot)})
        return
    maps = [name for name in MAPS if map_file(name)]
    for name in sorted(set(MAPS) - set(maps)):
        print(f"Skipped {name}: POMDP_PLANNERS_DATA names no folder with {ROUTES[name][0]}.")
    if arguments.episodes:
        report(run_cases(cases(maps, arguments.first, arguments.episodes)))
    if not arguments.no_nodes:
        print_table(
            "Share of one core while driving in real time, with physics and people",
            ["Base", "Seconds", *MEASURED_NODES, "Together"],
            ([base, *node_shares(*BASES[base])] for base in BASES),
        )


def map_file(name: str) -> str:
    """Return what `--map` calls it, or an empty text if it is absent."""
    if name == "house":
        return name
    data = os.environ.get("POMDP_PLANNERS_DATA")
    return str(path) if data and (path := Path(data, ROUTES[name][0])).is_file() else ""


def cases(maps: list[str], first: int, count: int) -> list[Case]:
    """Return episodes in which the maps, the bases and the lasers take turns."""
    pairs = zip([*BASES, *BASES], [*LASERS, *LASERS[::-1]], strict=True)  # any half is even too
    kinds = [(name, *pair) for pair, name in product(pairs, maps)]
    return [Case(*kinds[n % len(kinds)], str(n // len(kinds))) for n in range(first, first + count)]


def case_named(name: str) -> Case:
    case = Case(*name.split("/"))
    if case.map not in MAPS or case.base not in BASES or not map_file(case.map):
        raise ValueError(name)
    return case


@cache
def scene_for(name: str, base: str, laser: str) -> Scene:
    """Return the scene that `simulate` would make."""
    logging.disable(logging.WARNING)  # the real maps' known faults, in a worker too
    words = ["simulate", "--map", map_file(name), "--laser-range", laser, *BASES[base], *LIVED_IN]
    return open_scene(make_parser().parse_args(words))[0]


def episode_for(case: Case) -> Episode:
    """Return an episode at its start, to be stepped or run."""
    scene = scene_for(*case[:3])
    return Episode(scene, scene.draw(np.random.default_rng(zlib.crc32(str(case).encode()))))


def run_case(case: Case, picture: Path | None = None) -> Trial:
    episode = episode_for(case)
    trial = episode.trial()
    if episode.task.outcome is None:
        trip = episode.run(LONGER * trial.time_limit)
        later = episode.truth.trial(trip, episode.task.result())
        trial = replace(trial, measures={**trial.measures, "later": later})
    if picture:
        title = f"{case}: {trial.failure or 'reached the goal'}"
        figure = episode.scene.picture(episode.truth, trial.trip, trial.result, title)
        draw_lived_in(figure, trial.trip.changes, trial.trip.people)
        save_figure(figure, picture)
    return trial


def run_cases(chosen: list[Case]) -> dict[Case, Trial]:
    for name, base in {case[:2] for case in chosen}:
        scene_for(name, base, LASERS[0]).prepare()  # into the cache, which the workers read
    with process_pool(min(core_count(), len(chosen))) as pool:
        trials = dict(run_jobs(pool, run_case, [(case,) for case in chosen]))
    return {case: trials[position] for position, case in enumerate(chosen)}


def report(trials: dict[Case, Trial]) -> None:
    groups = {"All": list(trials.values())}
    for part in ("{0.map}", "{0.base}", "{0.laser} m laser"):
        for case, trial in trials.items():
            groups.setdefault(part.format(case), []).append(trial)
    print_table(
        f"Random drives with {' '.join(LIVED_IN)}",
        [
            "",
            "Episodes",
            "In reach",
            *COLUMNS,
            "Mean time, s",
            f"Reached in {LONGER} times the limit",
        ],
        (_row(name, group) for name, group in groups.items()),
    )
    faults = [(case, "; ".join(_faults(trial))) for case, trial in trials.items()]
    rows = [(case, f"{trials[case].trip.seconds:.0f}", words) for case, words in faults if words]
    if rows:
        print_table("Episodes with a fault (see --again)", ["Episode", "Seconds", "Cause"], rows)


# Each column's field of `judge`, and its form.
COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "Reached": ("reachable_success_rate", "{:.1%}".format),
    "Within three deviations": ("reachable_honest_success_rate", "{:.1%}".format),
    "Contacts": ("contacts", str),
    "Closest person, m": ("closest_person", "{:.2f}".format),
    f"Under {PERSONAL_SPACE} m": ("too_close", str),
    "Ellipse holds the truth": ("coverage", "{:.1%}".format),
    "Overclaims": ("overclaims", str),
}


def _row(name: str, trials: list[Trial]) -> list[object]:
    figures = judge(trials, BODY)
    cells = ["" if figures[key] is None else form(figures[key]) for key, form in COLUMNS.values()]
    seconds = np.mean([t.trip.seconds if t.success else t.time_limit for t in trials])
    later = np.mean([t.measures.get("later", t).success for t in trials if t.trip.reachable] or 0)
    return [name, len(trials), figures["reachable"], *cells, f"{seconds:.0f}", f"{later:.1%}"]


def _faults(trial: Trial) -> Iterator[str]:
    figures = judge([trial], BODY)
    if not trial.trip.reachable:
        yield "the goal was out of reach"
    if trial.failure:
        code = trial.trip.outcome.code
        yield f"{code.name}: {trial.failure}" if code else trial.failure
    if trial.overclaimed:
        yield f"overclaimed, with a deviation of {trial.result.deviation:.3f} m"
    if figures["contacts"]:
        yield f"{figures['contacts']} contacts"
    if figures["too_close"]:
        yield f"{figures['closest_person']:.2f} m from a person"
    if later := trial.measures.get("later"):
        words = "; ".join(_faults(later)) or "arrived"
        yield f"then, by {later.trip.seconds:.0f} s: {words}"


def node_shares(*flags: str) -> list[str]:
    """Run a demo in real time. Return how long it drove, and the nodes' shares of that time."""
    samples = []
    with tempfile.TemporaryDirectory() as out:
        words = ["demo", "--speedup", "1", "--physics", "--people", "3", "--out", out, *flags]
        with psutil.Popen(
            [sys.executable, "-m", "pomdp_planners", *words],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as demo:
            line = ""
            for line in demo.stderr:
                if line.startswith("driving"):
                    with suppress(psutil.Error, StopIteration):  # the nodes have ended
                        seconds = [_processor_seconds(demo, name) for name in MEASURED_NODES]
                        samples.append([time.monotonic(), *seconds])
    if len(samples) < 2:
        raise SystemExit(f"the demo did not drive: {line.strip()}")
    driven, *used = np.subtract(samples[-1], samples[0])
    return [f"{driven:.0f}", *(f"{seconds / driven:.0%}" for seconds in [*used, sum(used)])]


def _processor_seconds(demo: psutil.Process, name: str) -> float:
    node = next(child for child in demo.children() if name in child.cmdline())
    return sum(sum(each.cpu_times()[:4]) for each in [node, *node.children(recursive=True)])
