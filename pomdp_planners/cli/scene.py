"""This module makes the map, the parameters and the scene that the flags describe."""

from __future__ import annotations

import logging
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pomdp_planners.cli.files import refuse_flags
from pomdp_planners.cli.flags import ranged
from pomdp_planners.errors import InputError
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import STACK, Parameters
from pomdp_planners.ros.parameter_files import values_by_node
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.tasks import task_kinds
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.room_files import rooms_file_for

if TYPE_CHECKING:  # `check` and `solve` open maps too, and need no OMPL
    from pomdp_planners.sim.scene import Flag, Scene

logger = logging.getLogger(__name__)

# These wait for another node, which neither `demo` nor `simulate` starts.
OUTSIDE_NODES = {"pose_topic": "", "detections": True}


def open_map(
    path: Path, arguments: Namespace, seed: int = 0, solver: Subtasks | None = None
) -> MapSolver:
    """Return the solver of a map, for the robot that the flags describe."""
    parameters = Parameters(_from_flags(path, arguments), seed=seed)
    grid = load_map(path, keep_unknown=parameters.get("keep_unknown", True))
    return parameters.map_solver(grid, solver)


def add_task_flags(parser: ArgumentParser, *, demo: bool) -> None:
    """Add `--task`, and the flags that the tasks' scenes declare."""
    from pomdp_planners.sim.scene import scene_kinds

    scenes, group = scene_kinds(), parser.add_argument_group("task")
    group.add_argument("--task", choices=list(scenes), default="navigate")
    flags, takers = {}, defaultdict[str, dict[str, list[str]]](lambda: defaultdict(list))
    for variant, scene in scenes.items():
        for name, flag in _flags_of(scene).items():
            if flag.in_demo or not demo:
                flags[name] = flag
                takers[name][flag.meaning].append(variant)
    for name, flag in flags.items():
        meanings = (
            meaning if len(tasks) == len(scenes) else f"{', '.join(tasks)}: {meaning}"
            for meaning, tasks in takers[name].items()
        )
        group.add_argument(f"--{name.replace('_', '-')}", help="; ".join(meanings), **_form(flag))


def open_scene(arguments: Namespace) -> tuple[Scene, Path]:
    """Return the scene of `demo` or `simulate`, and its map's file."""
    from pomdp_planners.sim.scene import scene_kinds

    variant, scenes = arguments.task, scene_kinds()
    kind, own = scenes[variant], _flags_of(scenes[variant])
    others = {name for scene in scenes.values() for name in _flags_of(scene)} - set(own)
    refuse_flags(arguments, f"the task {variant}", *sorted(others))
    if baseline := getattr(arguments, "baseline", False):
        refuse_flags(arguments, "--baseline", "policy")
    values = {name: _hashable(getattr(arguments, name, None)) for name in own}
    path = kind.locate(variant, find_map(arguments.map), values)
    given = _node_parameters(path, arguments)
    grid = load_map(path, keep_unknown=given["belief_tracker"].get("keep_unknown", True))
    maps = given["solver_server"].map_solver(grid)
    sensors = "minimal" if maps.robot.minimal_sensors else "lidar"
    if sensors == "minimal" and task_kinds()[kind.task].needs_laser:
        raise InputError(f"the task {variant} needs a laser, and not minimal sensors")
    unfit = [name for name, flag in own.items() if flag.sensors not in ("", sensors)]
    having = "minimal sensors" if sensors == "minimal" else "a laser"
    refuse_flags(arguments, f"a robot with {having}", *unfit)
    start, seed = arguments.start and Pose(*arguments.start), arguments.seed
    return kind(maps=maps, given=given, start=start, baseline=baseline, seed=seed, **values), path


def _node_parameters(map_file: Path, arguments: Namespace) -> dict[str, Parameters]:
    """Read each node's parameters from `--params`, and put the flags' on top."""
    path = arguments.params and arguments.params.expanduser()
    in_file, flags = values_by_node(path), _from_flags(map_file, arguments)
    nodes = {node: Parameters(in_file[node] | flags) for node in STACK}
    for name, usual in OUTSIDE_NODES.items():
        if {parameters.pop(name, usual) for parameters in nodes.values()} != {usual}:
            logger.warning(f"{path}: {name} is ignored, as no other node runs")
    robots = {node: vars(parameters.robot) for node, parameters in nodes.items()}
    for node, robot in robots.items():
        for name, value in robot.items():
            if value != (other := robots["executor"][name]):
                raise InputError(
                    f"{path}: robot.{name} is {other} for executor and {value} for {node}; "
                    "give it once, under /**"
                )
    return nodes


def _from_flags(map_file: Path, arguments: Namespace) -> dict[str, Any]:
    rooms = arguments.rooms or rooms_file_for(map_file)
    files = {"rooms": rooms, "keepout": arguments.keepout and arguments.keepout.expanduser()}
    return arguments.overrides | {
        name: str(file.absolute()) for name, file in files.items() if file
    }


def _flags_of(scene: type[Scene]) -> dict[str, Flag]:
    return {each.name: each.metadata["flag"] for each in fields(scene) if "flag" in each.metadata}


def _form(flag: Flag) -> dict[str, Any]:
    """Return the arguments by which argparse reads a flag."""
    if not (words := flag.words.split()):
        return {"action": "store_true", "default": None}
    form = {"type": str if flag.kind is str else ranged(flag.kind, flag.low, flag.high)}
    if words[-1] == "...":
        return form | {"metavar": words[0], "nargs": "+"}
    return form | (
        {"metavar": tuple(words), "nargs": len(words)} if words[1:] else {"metavar": words[0]}
    )


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
