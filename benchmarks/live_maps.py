"""A warehouse with an empty cache, and a map that changes during a drive."""

from __future__ import annotations

import os
import tempfile
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from benchmarks.measuring import measure_command, print_table
from benchmarks.warehouse_map import warehouse
from pomdp_planners import Mixture
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.parameters import STACK
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED, OccupancyGrid
from pomdp_planners.world.map_files import load_map, save_map

if TYPE_CHECKING:
    from pomdp_planners.ros.observer import Observer

START = Pose(1.5, 2.5, 1.57)  # in an office
MOVING = 0.02  # m/s
DRIVING_SECONDS, MAP_SECONDS = 20.0, 4.0
AHEAD = 30.0  # m of route, for which subtasks are counted
ALL_NODES = ("All nodes, MB", "Summed resident sets")
TABLES = ("nodes", "simulate", "changes")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--side", type=float, default=125.0, help="of the warehouse, in metres")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)


def run(arguments: Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        save_map(warehouse(side := arguments.side), path := Path(scratch, "warehouse.yaml"))
        goals = {"2 m": (3.1, 3.7), "across": (side - 3.5, side - 1.5)}
        title = f"A warehouse of {side:g} x {side:g} m, with an empty cache"
        if "nodes" in arguments.tables:
            print_table(
                f"{title}, through the nodes",
                ["Trip", "Sets off, s from launch", "From the goal", *ALL_NODES, *STACK],
                ([name, *_setting_off(path, goal)] for name, goal in goals.items()),
            )
        if "simulate" in arguments.tables:
            print_table(
                f"{title}, in simulate",
                ["Trip", "Success", "Whole command, s", "Simulated, s", "Memory, MB"],
                ([name, *_simulated(path, goal)] for name, goal in goals.items()),
            )
        if "changes" in arguments.tables:
            trips = {
                "house": (find_map("house"), *NavigateScene.demo_places["house"]),
                "warehouse": (path, START, goals["across"]),
            }
            print_table(
                f"One more cell changes every {MAP_SECONDS:g} s, through the nodes",
                ["Map", "Maps", "Stops", *ALL_NODES, "Subtasks", "Solved again for one cell"],
                ([name, *_changing(*trip), *_solved_again(*trip)] for name, trip in trips.items()),
            )


class _Peaks:
    """The peaks of all nodes' proportional and resident sets, and of each node's resident set."""

    def __init__(self, ros: Observer) -> None:
        self._nodes = [psutil.Process(ros.stack.processes[name].pid) for name in STACK]
        self.megabytes = np.zeros(len(STACK) + 2, int)

    def note(self) -> None:
        with suppress(psutil.Error):
            families = [[node, *node.children(recursive=True)] for node in self._nodes]
            sets = [[each.memory_full_info() for each in family] for family in families]
            sizes = [sum(each.rss for each in family) for family in sets]
            proportional = sum(each.pss for family in sets for each in family)
            now = np.array([proportional, sum(sizes), *sizes]) // 10**6
            self.megabytes = np.maximum(self.megabytes, now)


@contextmanager
def _empty_cache() -> Iterator[Path]:
    before = os.environ.copy()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["POMDP_PLANNERS_CACHE"] = folder
        try:
            yield Path(folder)
        finally:
            os.environ.clear()
            os.environ.update(before)


@contextmanager
def _driving(
    path: Path, start: Pose, goal: Point
) -> Iterator[tuple[Observer, _Peaks, list[float]]]:
    """The nodes in real time, once the robot moves, and the seconds since launch and the goal."""
    from pomdp_planners.ros.conversions import pose_at
    from pomdp_planners.ros.local_stack import LocalStack
    from pomdp_planners.ros.nodes import node_parameters
    from pomdp_planners.ros.observer import Observer

    nodes = node_parameters(path, use_sim_time=True, initial_pose=start, simulated_start=start)
    launched = time.monotonic()
    with _empty_cache() as folder, LocalStack(nodes, folder) as stack, Observer(stack) as ros:
        peaks = _Peaks(ros)
        ros.node.create_timer(0.3, peaks.note)
        ros.wait_until_ready()
        asked, handle = time.monotonic(), ros.start("navigate", None, pose=pose_at(goal))
        ros.wait(lambda: abs(ros.speed) > MOVING or handle.result, "the robot to set off")
        yield ros, peaks, [time.monotonic() - launched, time.monotonic() - asked]
        if handle.result and handle.result.error_code:
            raise RuntimeError(f"the drive failed: {handle.result.error_msg}")


def _setting_off(path: Path, goal: Point) -> list[object]:
    with _driving(path, START, goal) as (ros, peaks, seconds):
        ros.wait_for(lambda: False, 5.0)
        return [*(f"{each:.1f}" for each in seconds), *peaks.megabytes]


def _simulated(path: Path, goal: Point) -> list[object]:
    with _empty_cache():
        places = "--start", *START, "--goal", *goal
        answer, seconds, megabytes = measure_command(
            "simulate", "--map", path, *places, "--episodes", 1
        )
    success = f"{answer['success_rate']:.0%}"
    return [success, f"{seconds:.1f}", f"{answer['mean_time']:.0f}", f"{megabytes:.0f}"]


def _changing(path: Path, start: Pose, goal: Point) -> list[object]:
    """Count the stops of the true base, from 3 s after it has set off."""
    from nav_msgs import msg as nav

    from pomdp_planners.ros.conversions import grid_message
    from pomdp_planners.ros.node import LATCHED

    grid, count = load_map(path), round(DRIVING_SECONDS / MAP_SECONDS)
    with _driving(path, start, goal) as (ros, peaks, _):
        publisher = ros.node.create_publisher(nav.OccupancyGrid, "map", LATCHED)
        ros.wait_for(lambda: False, 3.0)
        first = len(ros.truth)
        for _ in range(count):
            grid = _with_cell(grid, ros.truth[-1][1:3])
            publisher.publish(grid_message(grid, 0.0, "map"))
            ros.wait_for(lambda: False, MAP_SECONDS)
        steps = np.diff(ros.truth[first:], axis=0)
    standing = np.hypot(steps[:, 1], steps[:, 2]) < MOVING * steps[:, 0]
    return [
        count,
        np.count_nonzero(np.diff(standing, prepend=False) & standing),
        *peaks.megabytes[:2],
    ]


def _solved_again(path: Path, start: Pose, goal: Point) -> list[object]:
    def roll_out(maps: MapSolver) -> int:
        policy = maps.policy_for(*goal, whole=False)
        PolicyRoutePlanner(policy).route(Mixture([1], [start[:2]], 1e-4 * np.eye(2)), AHEAD, None)
        return _count(maps)

    roll_out(maps := MapSolver(load_map(path)))
    changed = maps.updated(_with_cell(maps.grid, start[:2]))
    inherited = _count(changed)
    return [len(maps.solved.model.gates) + 1, roll_out(changed) - inherited]


def _count(maps: MapSolver) -> int:
    return len(maps.solved.subtasks) + len(maps.solved.on_demand) + len(maps.solved.to_goal)


def _with_cell(grid: OccupancyGrid, place: tuple[float, ...]) -> OccupancyGrid:
    """Fill the free cell that is nearest to a place among those beside a wall, over 1 m away."""
    rows, columns = np.nonzero(grid.free & ~np.roll(grid.free, 1, axis=1))
    distances = np.hypot(*(grid.centres(rows, columns) - place).T)
    nearest, cells = np.where(distances > 1, distances, np.inf).argmin(), grid.cells.copy()
    cells[rows[nearest], columns[nearest]] = OCCUPIED
    return replace(grid, cells=cells)
