"""This module saves and loads navigation policies. docs/formats.md lists their fields."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.archive import Fields, note, write_archive
from pomdp_planners.formats.policy_kinds import Kind, load_kind
from pomdp_planners.formats.subtasks import read_levels, read_subtasks, subtask_arrays
from pomdp_planners.policies.two_level import Subtask
from pomdp_planners.robot.driving.deferred import Recipe, defer_subtasks
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.driving.model import NavigationNoise
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap
from pomdp_planners.robot.driving.squares import MOVES
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.world.floor_plan import Door, FloorPlan, Point, Room
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED, UNKNOWN, OccupancyGrid, Raster
from pomdp_planners.world.robot_spec import RobotSpec

KIND = "navigation"
LATTICE = ("points", "squares", "neighbours", "seconds", "gaps", "region")
FARTHEST = 1e9  # metres or seconds
FINEST = 0.009  # m: under the cells of the smallest robot's raster


def save_navigation(policy: NavigationPolicy | SolvedMap, path: str | Path) -> None:
    """Store a policy for a goal, or a map's subtasks alone."""
    solved = policy if isinstance(policy, SolvedMap) else policy.solved
    subtasks = solved.subtasks
    header: dict[str, Any] = {
        "kind": KIND,
        "fingerprint": solved.grid.fingerprint,
        "robot": asdict(solved.robot),
        "noise": asdict(solved.noise),
        "rooms": [asdict(room) for room in solved.plan.rooms],
        "doors": [asdict(door) for door in solved.plan.doors],
        "goal": None,
    }
    arrays = {f"lattice.{name}": getattr(solved.lattice, name) for name in LATTICE}
    rasters = {
        "map": solved.grid,
        "labels": solved.plan.room_labels,
        "pieces": solved.plan.labels,
        "state_at": solved.lattice.state_at,
    }
    if isinstance(policy, NavigationPolicy) and policy.recipe:
        del rasters["pieces"]  # a drive needs none, and a large floor's are large
    for name, raster in rasters.items():
        header[name] = {"resolution": raster.resolution, "origin": list(raster.origin)}
        arrays[name] = raster.cells
    if solved.grid.keepout is not None:
        header["keepout"], arrays["keepout"] = True, solved.grid.keepout
    if isinstance(policy, NavigationPolicy):
        last = policy.levels.subtasks[-1]
        assert isinstance(last, Subtask)
        subtasks = dict(sorted(subtasks.items())) | {len(solved.model.gates): last}
        if recipe := policy.recipe:
            header["deferred"] = {"solver": asdict(recipe.solver), "seed": recipe.seed}
        header["goal"] = policy.goal.tolist()
        arrays["following"] = policy.levels.following
        arrays["seconds_after"] = policy.levels.seconds_after
    header["subtasks"], joined = subtask_arrays(subtasks)
    write_archive(Path(path), header, arrays | joined)


def load_navigation(path: str | Path) -> NavigationPolicy | SolvedMap:
    """Read what `save_navigation` stored. A damaged file is an `InputError`."""
    return load_kind(Path(path), KIND)


def _assemble(header: dict[str, Any], fields: Fields) -> NavigationPolicy | SolvedMap:
    cells = fields.within("").ints("map", "H W", OCCUPIED + 1, UNKNOWN)
    zones = fields.within("").ints("keepout", "H W", 2) > 0 if "keepout" in header else None
    grid = OccupancyGrid(cells, *_placement(header["map"]), zones)
    if grid.fingerprint != header["fingerprint"]:
        raise InputError("its map does not match its fingerprint")
    robot, noise = RobotSpec(**header["robot"]), NavigationNoise(**header["noise"])
    solved = SolvedMap(grid, robot, noise, _plan(header, fields), _lattice(header, fields), {})
    subtasks = read_subtasks(note(header, "subtasks", list), fields, solved.model)
    last = subtasks.pop(len(solved.model.gates), None)
    solved.subtasks.update(subtasks)
    if last is None and header["goal"] is None:
        return solved
    goal = np.array(_point(header["goal"]))
    if (entry := header.get("deferred")) is None:
        return NavigationPolicy(solved, goal, read_levels(subtasks, last, fields, solved.model))
    recipe = Recipe(Subtasks(**entry["solver"]), note(entry, "seed", int))
    deferred = dict(enumerate(defer_subtasks(solved, recipe)))
    return NavigationPolicy(solved, goal, read_levels(deferred, last, fields, solved.model), recipe)


def _plan(header: dict[str, Any], fields: Fields) -> FloorPlan:
    rooms = tuple(
        Room(note(room, "name", str), _point(room["centre"]), note(room, "area", float | int))
        for room in note(header, "rooms", list)
    )
    doors = []
    for door in note(header, "doors", list):
        (one, other), (start, end) = door["rooms"], door["ends"]
        if not all(isinstance(room, int) and 0 <= room < len(rooms) for room in (one, other)):
            raise InputError("a door leads to no room")
        doors.append(Door((one, other), (_point(start), _point(end))))
    cells = fields.within("").ints("labels", "H W", len(rooms), -1)
    labels = Raster(cells, *_placement(header["labels"]))
    pieces = labels  # in a file without them, each room is one piece
    if "pieces" in header:
        cells = fields.ints("pieces", "H W", 2**31, -1)
        pieces = Raster(cells, *_placement(header["pieces"]))
    return FloorPlan(pieces, labels, rooms, tuple(doors))


def _lattice(header: dict[str, Any], fields: Fields) -> Lattice:
    own = fields.within("lattice.", M=len(MOVES))
    points = own.floats("points", "S 2", -FARTHEST, FARTHEST)
    state_at = Raster(fields.ints("state_at", "H W", len(points)), *_placement(header["state_at"]))
    if not state_at.cells.size or state_at.resolution < FINEST:
        raise InputError("state_at has no cells, or too small ones")
    return Lattice(
        state_at=state_at,
        points=points,
        squares=own.ints("squares", "S 2", max(state_at.cells.shape)),
        neighbours=own.ints("neighbours", "S M", "S", -1),
        seconds=own.floats("seconds", "S M", 1 / FARTHEST, FARTHEST),
        gaps=own.floats("gaps", "S 4"),
        region=own.ints("region", "S", "S"),
    )


def _placement(entry: dict[str, Any]) -> tuple[float, Pose]:
    x, y, yaw = entry["origin"]
    if not 0 < note(entry, "resolution", float | int) < FARTHEST:
        raise InputError("a resolution is out of range")
    return entry["resolution"], Pose(*_point([x, y]), yaw + 0.0)


def _point(entry: Any) -> Point:
    x, y = entry
    if not max(abs(x), abs(y)) < FARTHEST:
        raise InputError("a point is out of range")
    return float(x), float(y)


STORED = Kind(_assemble)
