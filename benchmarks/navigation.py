"""Solving, random tasks against the baseline, and the demo, on our maps and on real ones."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from benchmarks.measuring import measure_command, print_table
from benchmarks.real_maps import ROUTES, figures_of
from pomdp_planners import Mixture
from pomdp_planners.resources import cache_folder, find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.driving.storage import load_navigation, save_navigation
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.sim.scene import draw_places
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.room_files import room_hints_for

GOALS = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--maps", nargs="+", choices=["house", "office", *ROUTES])


def run(arguments: Namespace) -> None:
    maps = {name: find_map(name) for name in ("house", "office")}
    if data := os.environ.get("POMDP_PLANNERS_DATA"):
        maps |= {name: Path(data, route[0]) for name, route in ROUTES.items()}
    else:
        print("POMDP_PLANNERS_DATA is not set, so the real maps are left out.", file=sys.stderr)
    maps = {name: path for name, path in maps.items() if name in (arguments.maps or maps)}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["POMDP_PLANNERS_CACHE"] = scratch
        print_table(
            "Solving",
            ["Map", "Rooms", "States", "Subtasks", "All, s", "Memory, MB", "New goal, s"],
            ([name, *_solving(path, arguments.seed)] for name, path in maps.items()),
        )
        print_table(
            f"{arguments.episodes} random tasks",
            [
                "Map",
                "Route",
                "Success",
                "Contacts",
                "Path ratio",
                "Mean time, s",
                "Tightest turn, m",
                "Replan p95, ms",
            ],
            (
                [name, route_planner, *_driving(path, route_planner == "baseline", arguments)]
                for name, path in maps.items()
                for route_planner in ("policy", "baseline")
            ),
        )
        print_table(
            "demo",
            ["Map", "Success", "Contacts", "Path, m", "Simulated, s", "Whole command, s"],
            ([name, *_demo(name, path)] for name, path in maps.items() if name != "office"),
        )


def _solver(path: Path) -> MapSolver:
    return MapSolver(load_map(path), hints=room_hints_for(path), cache=cache_folder())


def _solving(path: Path, seed: int) -> list[object]:
    cold = measure_command("solve", path)
    solver, rng, times = _solver(path), np.random.default_rng(seed), []
    file = cache_folder() / "goal.npz"
    for _ in range(GOALS + 1):  # what the two nodes do between a goal and its first route
        start, goal = draw_places(solver.space, rng, None)
        began = time.perf_counter()
        save_navigation(solver.policy_for(*goal), file)
        policy = load_navigation(file)
        assert isinstance(policy, NavigationPolicy)
        PolicyRoutePlanner(policy).route(Mixture([1], [start[:2]], 1e-4 * np.eye(2)), 4.0, None)
        times.append(time.perf_counter() - began)
    return [
        len(solver.solved.plan.rooms),
        len(solver.solved.lattice.points),
        cold.answer["subtasks"],
        f"{cold.seconds:.1f}",
        f"{cold.megabytes:.0f}",
        f"{max(times[1:]):.2f}",  # the first also loads the kernels and the cache
    ]


def _driving(path: Path, baseline: bool, arguments: Namespace) -> list[object]:
    scene = NavigateScene(maps=_solver(path), baseline=baseline, seed=arguments.seed)
    figures = figures_of(scene, arguments.episodes)
    return [
        f"{figures['success_rate']:.0%}",
        figures["contacts"],
        f"{figures['median_path_ratio']:.2f}",
        f"{figures['mean_time']:.1f}",
        f"{figures['tightest_turn']:.3f}",
        f"{1000 * figures['replan_p95_seconds']:.0f}",
    ]


def _demo(name: str, path: Path) -> list[object]:
    scene = (
        ["--map", path, "--start", *ROUTES[name][1], "--goal", *ROUTES[name][2]]
        if name in ROUTES
        else []
    )
    answer, seconds, _ = measure_command("demo", *scene, "--out", cache_folder() / name)
    if "contacts" not in answer:
        return [f"no: {answer['message']}", *[""] * 4]
    return [
        "yes" if answer["success"] else f"no: {answer['message']}",
        answer["contacts"],
        f"{answer['path_length']:.1f}",
        f"{answer['navigation_seconds']:.0f}",
        f"{seconds:.0f}",
    ]
