"""Drives to goals in open space with a short laser: the coastal policy against two rivals."""

from __future__ import annotations

import logging
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measuring import change, print_table, share
from benchmarks.warehouse_map import warehouse
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.parallel import core_count, process_pool, run_jobs
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.navigation import comparison_figure
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.coastal.sensing import LaserModel
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.sim.scene import draw_places
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.robot_spec import RobotSpec

REACH, WAREHOUSE_SIDE = 3.5, 40.0  # m
DEPOT = "maps/nav2_depot/depot.yaml"
MAPS = ("hall", "warehouse", "nav2_depot")
# The routes that each kind of robot is run with. The first is the one that times are compared with.
ROBOTS = {
    "laser": ("shortest", "coastal", "walls", "clairvoyant"),
    "physics": ("shortest", "coastal"),
    "minimal": ("shortest", "coastal"),
}
COLUMNS = [
    "Map",
    "Robot",
    "Route",
    "Arrived",
    "Failures",
    "Contacts",
    "Time, s",
    "Against shortest",
]


class Drive(NamedTuple):
    """A drive's `seconds` are until it stopped, rightly or not."""

    arrived: bool
    seconds: float
    contacts: int


@dataclass(kw_only=True, eq=False)
class OpenGoals(NavigateScene):
    """This scene's goals are where a 3.5 m scan does not fix both axes. Starts are anywhere."""

    @cached_property
    def open_floor(self) -> Floats:
        """These are the goals (n, 2)."""
        start = draw_places(self.maps.space, np.random.default_rng(0), None)[0]
        points = self.maps.floor_around(start[:2]).points
        return points[
            LaserModel(REACH).fixes(self.maps.space.clearance.walls, points).axes[:, 0] < 2
        ]

    def places(
        self, rng: np.random.Generator, start: Pose | None, goal: Point | None
    ) -> tuple[Pose, Point]:
        x, y = rng.choice(self.open_floor).tolist()
        return super().places(rng, start, (x, y))


class Clairvoyant(Episode):
    """In this episode the robot is told its true pose, which bounds what any route can gain."""

    def step(self) -> None:
        self.belief = PoseBelief(self.base.time, self.base.pose, 1e-6 * np.eye(3))
        super().step()


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--maps", nargs="+", choices=MAPS, default=MAPS)
    parser.add_argument("--robots", nargs="+", choices=ROBOTS, default=list(ROBOTS))
    parser.add_argument(
        "--picture", type=Path, metavar="PNG", help="draw the README's, and no table"
    )


def run(arguments: Namespace) -> None:
    if arguments.picture:
        return _picture(arguments.picture)
    real = Path(os.environ.get("POMDP_PLANNERS_DATA", ""), DEPOT).is_file()
    maps = [name for name in arguments.maps if real or name != "nav2_depot"]
    cases = [(name, robot) for robot in arguments.robots for name in maps]
    rows = (row for case in cases for row in _rows(*case, arguments))
    print_table(f"{arguments.episodes} paired drives to goals on open floor", COLUMNS, rows)
    return None


def episode_for(name: str, robot: str, route: str, seed: int, number: int) -> Episode:
    """Return an episode at its start. Its places and its noise do not depend on the route."""
    scene = _scene(name, robot, "shortest" if route == "clairvoyant" else route)
    truth = scene.draw(np.random.default_rng([seed, number]))
    return (Clairvoyant if route == "clairvoyant" else Episode)(scene, truth)


def _rows(name: str, robot: str, arguments: Namespace) -> Iterator[list[object]]:
    first, count = None, arguments.episodes
    _scene(name, robot, "coastal").prepare()  # into the cache, which the workers read
    with process_pool(core_count()) as pool:
        for route in ROBOTS[robot]:
            jobs = [(name, robot, route, arguments.seed, number) for number in range(count)]
            drives = dict(run_jobs(pool, _drive, jobs))
            arrived, seconds, contacts = np.array([drives[each] for each in range(count)]).T
            against, first = change(seconds, first) if first else "", first or seconds.tolist()
            counts = int(count - arrived.sum()), int(contacts.sum())
            rate, mean = share(arrived.mean(), count), f"{seconds.mean():.1f}"
            yield [name, robot, route, rate, *counts, mean, against]


def _picture(path: Path) -> None:
    """Draw the hall's demo with the first seed at which the shortest path misses."""
    start, goal = NavigateScene.demo_places["hall"]
    given: dict[str, Any] = {"maps": _maps("hall", False), "start": start, "goal": goal}
    scenes = [
        NavigateScene(policy=route, laser_range=REACH, **given) for route in ROBOTS["physics"]
    ]
    for seed in range(100):
        trials = [Episode(s, s.draw(np.random.default_rng(seed))).trial() for s in scenes]
        if not trials[0].success:
            trips = {"Shortest path": trials[0].trip, "POMDP policy": trials[1].trip}
            drives = {name: (trip.trajectory, trip.beliefs) for name, trip in trips.items()}
            save_figure(comparison_figure(given["maps"].grid, drives, goal), path)
            print(f"Drew seed {seed}.")
            return


def _drive(name: str, robot: str, route: str, seed: int, number: int) -> Drive:
    trial = episode_for(name, robot, route, seed, number).trial()
    return Drive(trial.success, trial.trip.seconds, trial.trip.contacts)


@cache
def _scene(name: str, robot: str, route: str) -> OpenGoals:
    maps, physics = _maps(name, robot == "minimal"), robot == "physics"
    return OpenGoals(maps=maps, policy=route, physics=physics, laser_range=REACH)


@cache
def _maps(name: str, minimal: bool) -> MapSolver:
    logging.disable(logging.WARNING)  # the real map's known faults, in a worker too
    if name == "warehouse":
        grid = warehouse(WAREHOUSE_SIDE)
    else:
        real = Path(os.environ.get("POMDP_PLANNERS_DATA", ""), DEPOT)
        grid = load_map(find_map(name) if name == "hall" else real)
    return MapSolver(grid, robot=RobotSpec(minimal_sensors=minimal))
