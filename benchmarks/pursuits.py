"""Intercepting a person by the VB policy, against driving at the belief's peak."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import against_first, print_table
from benchmarks.real_maps import figures_of, homes, solver_for
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.statements import BEARINGS, NEAR
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import TargetTracker, patches_around
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.sim.intercept import InterceptScene
from pomdp_planners.sim.person import FRAME, detect
from pomdp_planners.sim.scene import draw_places
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose

UPDATES = 2000


def run(episodes: int, seed: int) -> None:
    solvers = {name: solver_for(path) for name, path in homes().items()}
    print_table(
        "An update of the belief over the target: the median and the 99th percentile",
        ["Map", "Components", "A frame, ms", "A statement, ms"],
        ([name, *_updates(maps, np.random.default_rng(seed))] for name, maps in solvers.items()),
    )
    print_table(
        f"{episodes} pursuits",
        ["Map", "Policy", "Reached", "Contacts", "Mean time, s", "Against the peak"],
        ([name, *row] for name, maps in solvers.items() for row in _chase(maps, episodes, seed)),
    )


def _updates(maps: MapSolver, rng: np.random.Generator) -> list[object]:
    patches, detector = (
        patches_around(maps, draw_places(maps.space, rng, None)[0][:2]),
        DetectorSpec(),
    )
    tracker, points, stamps = (
        TargetTracker(patches, detector, TargetOptions()),
        patches.floor.points,
        [],
    )
    sayings = [*BEARINGS, NEAR, *(f"in the {name}" for name in patches.floor.names)]
    for step in range(UPDATES):
        pose, said = Pose(*rng.choice(points)), rng.choice(sayings)
        tracker.add_frame(step * FRAME, detect(maps.grid, detector, pose, rng.choice(points), rng))
        began = time.perf_counter()
        tracker.step(PoseBelief(step * FRAME, pose, np.eye(3)))
        between = time.perf_counter()
        tracker.hear(said, pose)
        stamps.append((began, between, time.perf_counter()))
    figures = np.percentile(1000 * np.diff(stamps), (50, 99), axis=0).T
    return [len(patches), *(f"{median:.1f}, {most:.1f}" for median, most in figures)]


def _chase(maps: MapSolver, episodes: int, seed: int) -> Iterator[list[object]]:
    return against_first(
        (name, figures_of(InterceptScene(maps=maps, policy=name, seed=seed), episodes))
        for name in ("peak", "vb")
    )
