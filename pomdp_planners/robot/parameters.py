"""This module holds a node's parameters in a form that needs no ROS."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pomdp_planners.errors import InputError
from pomdp_planners.options import Options
from pomdp_planners.resources import cache_folder
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.model import NavigationNoise
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.world.floor_plan import RoomHints
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.keepout import load_keepout, with_keepout
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.room_files import load_room_hints

STACK = ("executor", "belief_tracker", "solver_server", "sim_base")  # the nodes of a simulation

Kind = TypeVar("Kind", bound=Options)


class Parameters(dict[str, Any]):
    """These are one node's parameters by name. One that is absent has its default."""

    def options(self, group: str, kind: type[Kind]) -> Kind:
        """Return the parameters `group.FIELD` as options of this kind."""
        names = {field.name: f"{group}.{field.name}" for field in fields(kind)}
        try:
            return kind(**{field: self[name] for field, name in names.items() if name in self})
        except InputError as error:
            raise InputError(f"parameter {group}.{error}") from error

    @property
    def robot(self) -> RobotSpec:
        """The group `robot` gives the robot's size and limits."""
        return self.options("robot", RobotSpec)

    @property
    def seed(self) -> int:
        """This seeds whatever the node draws at random."""
        return self.get("seed", 0)

    @property
    def cache(self) -> Path:
        """This folder keeps solved policies."""
        return Path(self["cache"]).expanduser() if self.get("cache") else cache_folder()

    @cached_property
    def rooms(self) -> RoomHints:
        """This is the content of the rooms file, which is read once."""
        name = self.get("rooms")
        return load_room_hints(Path(name).expanduser()) if name else RoomHints()

    @cached_property
    def keepout(self) -> OccupancyGrid | None:
        """This is the keep-out mask of the file, which is read once."""
        return load_keepout(self["keepout"]) if self.get("keepout") else None

    def map_solver(self, grid: OccupancyGrid, subtasks: Subtasks | None = None) -> MapSolver:
        """Return the solver of navigation on a map, as `solver_server` has it."""
        return MapSolver(
            with_keepout(grid, self.keepout),
            robot=self.robot,
            hints=self.rooms,
            noise=self.options("noise", NavigationNoise),
            solver=subtasks or self.options("subtasks", Subtasks),
            seed=self.seed,
            cache=self.cache,
        )
