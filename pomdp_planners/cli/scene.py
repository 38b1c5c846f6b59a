"""From the command line's map, robot, start and goal to the objects behind them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from itertools import count
from pathlib import Path

from pomdp_planners.cli.report import Show
from pomdp_planners.resources import cache_folder
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.room_files import load_room_hints, room_hints_for


def open_map(
    path: Path, arguments: Namespace, seed: int = 0, solver: Subtasks | None = None
) -> MapSolver:
    grid = load_map(path, keep_unknown=not arguments.trust_free_thresh)
    given = vars(arguments) | {"minimal_sensors": arguments.sensors == "minimal"}
    return MapSolver(
        grid,
        robot=RobotSpec(**{field.name: given[field.name] for field in fields(RobotSpec)}),
        hints=load_room_hints(arguments.rooms) if arguments.rooms else room_hints_for(path),
        solver=solver or Subtasks(),
        seed=seed,
        cache=cache_folder(),
    )


def given_task(arguments: Namespace) -> tuple[Pose | None, Point | None]:
    start, goal = arguments.start, arguments.goal
    return start and Pose(*start), goal and (goal[0], goal[1])


def show_episodes(show: Show, total: int) -> Callable[[object], None]:
    numbers = count(1)

    def finished(_: object) -> None:
        done = next(numbers)
        show(f"episodes: {done} of {total}", done, total)

    return finished
