"""Navigation policies as files. docs/formats.md lists their fields."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pomdp_planners.domains.navigation.lattice import Lattice
from pomdp_planners.domains.navigation.model import NavigationNoise
from pomdp_planners.domains.navigation.policy import NavigationPolicy, SolvedMap
from pomdp_planners.formats.archive import Arrays, read_kind, reporting_damage, write_archive
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.two_level import Subtask, TwoLevelPolicy
from pomdp_planners.world.floor_plan import Door, FloorPlan, Room
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid, Raster
from pomdp_planners.world.robot_spec import RobotSpec

KIND = "navigation"
LATTICE = ("points", "squares", "neighbours", "seconds", "gaps", "region")
SUBTASK = ("states", "targets", "vectors", "actions", "seconds", "outcomes")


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
        "labels": solved.plan.labels,
        "state_at": solved.lattice.state_at,
    }
    for name, raster in rasters.items():
        header[name] = {"resolution": raster.resolution, "origin": list(raster.origin)}
        arrays[name] = raster.cells
    if isinstance(policy, NavigationPolicy):
        subtasks = dict(enumerate(policy.levels.subtasks))
        header["goal"] = policy.goal.tolist()
        arrays["following"] = policy.levels.following
        arrays["seconds_after"] = policy.levels.seconds_after
    # Thousands of small members would be slow to write and read, so each field is one array.
    parts = [
        {**vars(subtask), "vectors": subtask.policy.vectors, "actions": subtask.policy.actions}
        for subtask in subtasks.values()
    ]
    header["subtasks"] = [
        {"index": index, "region": part["region"], **{name: part[name].shape for name in SUBTASK}}
        for index, part in zip(subtasks, parts, strict=True)
    ]
    for name in SUBTASK:
        arrays[f"subtasks.{name}"] = np.concatenate([part[name].ravel() for part in parts] or [[]])
    write_archive(Path(path), header, arrays)


def load_navigation(path: str | Path) -> NavigationPolicy | SolvedMap:
    """What `save_navigation` stored."""
    header, arrays = read_kind(Path(path), KIND)
    with reporting_damage(path):
        return _assemble(header, arrays)


def _assemble(header: dict[str, Any], arrays: Arrays) -> NavigationPolicy | SolvedMap:
    def placed(name: str) -> tuple[Any, float, Pose]:
        return arrays[name], header[name]["resolution"], Pose(*header[name]["origin"])

    grid = OccupancyGrid(*placed("map"))
    if grid.fingerprint != header["fingerprint"]:
        raise ValueError("its map does not match its fingerprint")
    plan = FloorPlan(
        Raster(*placed("labels")),
        tuple(Room(r["name"], tuple(r["centre"]), r["area"]) for r in header["rooms"]),
        tuple(
            Door(tuple(d["rooms"]), (tuple(d["ends"][0]), tuple(d["ends"][1])))
            for d in header["doors"]
        ),
    )
    tables = {name: arrays[f"lattice.{name}"] for name in LATTICE}
    lattice = Lattice(state_at=Raster(*placed("state_at")), **tables)
    subtasks = _subtasks(header["subtasks"], arrays)
    last = None if header["goal"] is None else subtasks.pop(len(subtasks) - 1)
    robot, noise = RobotSpec(**header["robot"]), NavigationNoise(**header["noise"])
    solved = SolvedMap(grid, robot, noise, plan, lattice, subtasks)
    if last is None:
        return solved
    chain = (*subtasks.values(), last)
    levels = TwoLevelPolicy(lattice.region, chain, arrays["following"], arrays["seconds_after"])
    return NavigationPolicy(solved, np.array(header["goal"]), levels)


def _subtasks(entries: list[dict[str, Any]], arrays: Arrays) -> dict[int, Subtask]:
    subtasks, rest = {}, {name: arrays[f"subtasks.{name}"] for name in SUBTASK}
    for entry in entries:
        part = {}
        for name in SUBTASK:
            taken, rest[name] = np.split(rest[name], [int(np.prod(entry[name]))])
            part[name] = taken.reshape(entry[name])
        policy = AlphaVectorPolicy(part.pop("vectors"), part.pop("actions"))
        subtasks[entry["index"]] = Subtask(region=entry["region"], policy=policy, **part)
    return subtasks
