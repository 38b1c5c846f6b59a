"""The tracker and the guards: on recordings, in simulation, and in the real nodes."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import recordings, tracker_race
from benchmarks.measuring import print_table
from benchmarks.real_maps import figures_of, homes, solver_for
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.navigate import NavigateScene

PARTS = ("recordings", "particles", "simulation", "endurance")
FAULTS: dict[str, dict[str, Any]] = {"carried": {"carry": True}, "boxes": {"boxes": 3}}
DRIVES = 20
CHI_SQUARED_95 = 5.991


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--goals", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: Namespace) -> None:
    for name, part in (("recordings", recordings), ("particles", tracker_race)):
        if name in arguments.parts and (data := os.environ.get("POMDP_PLANNERS_DATA")):
            part.run(Path(data))
        elif name in arguments.parts:
            print(f"\nThe part '{name}' needs POMDP_PLANNERS_DATA, and is left out.")
    if "simulation" in arguments.parts:
        solvers = {name: solver_for(path) for name, path in homes().items()}
        print_table(
            f"The pose in {DRIVES} simulated drives",
            ["Map", "Median error, mm", "Most", "Within the 95% ellipse"],
            ([name, *_errors(maps, arguments.seed)] for name, maps in solvers.items()),
        )
        print_table(
            f"{arguments.episodes} episodes with faults",
            ["Map", "Fault", "Success", "Contacts", "Boxes dropped", "Mean time, s"],
            ([name, *row] for name, maps in solvers.items() for row in _faults(maps, arguments)),
        )
    if "endurance" in arguments.parts:
        from benchmarks import endurance

        endurance.run(arguments.goals, arguments.seed)


def _errors(maps: MapSolver, seed: int) -> list[str]:
    scene, misses, squares = NavigateScene(maps=maps), [], []
    for rng in np.random.default_rng(seed).spawn(DRIVES):
        episode = Episode(scene, scene.draw(rng))
        while episode.task.outcome is None:
            truth = episode.base.pose
            episode.step()
            if belief := episode.belief:
                misses.append(miss := np.subtract(belief.pose, truth)[:2])
                squares.append(miss @ np.linalg.solve(belief.covariance[:2, :2], miss))
    figures = 1000 * np.percentile(np.linalg.norm(misses, axis=1), (50, 100))
    return [*(f"{x:.0f}" for x in figures), f"{np.mean(np.array(squares) < CHI_SQUARED_95):.1%}"]


def _faults(maps: MapSolver, arguments: Namespace) -> Iterator[list[object]]:
    for name, faults in FAULTS.items():
        scene = NavigateScene(maps=maps, seed=arguments.seed, **faults)
        found = figures_of(scene, arguments.episodes)
        counts = found["contacts"], found["boxes"] or ""
        yield [name, f"{found['success_rate']:.0%}", *counts, f"{found['mean_time']:.1f}"]
