"""This module builds the true world that `sim_base`'s parameters describe, with the base in it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.sim.base import Base, SimOptions, SimulatedBase, check_start
from pomdp_planners.sim.changes import Change, ChangeOptions, change_world
from pomdp_planners.sim.pavement import Pavement
from pomdp_planners.sim.walkers import add_walkers
from pomdp_planners.sim.warp import Warp
from pomdp_planners.sim.ways import robot_way
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.specks import without_specks

WAITING = 40.0  # s that an episode may last longer, for each walker
SLOWNESS = 5  # a detour may take this many times as long as at top speed


class Home:
    """A home is the true `world` of one trip, with its `changes` and `warp`, if it has any.

    One `seed` gives one home. Changes and walkers gather about the way to the `goal`. `reachable`
    says whether a way to it is left that has the robot's clearance.
    """

    def __init__(
        self, maps: MapSolver, parameters: Parameters, start: Pose, goal: Point | None, seed: int
    ) -> None:
        self.options = options = parameters.options("sim", SimOptions)
        if (grid := without_specks(maps.grid, maps.robot.body, start)) is not maps.grid:
            maps = maps.branched().updated(grid)  # the robot stands there, so nothing else does
        self._maps, self._start = maps, start
        changing, self._walking = np.random.default_rng([seed, 1]).spawn(2)
        self.world, self.reachable, self._detour = maps.grid, True, 0.0
        self.changes: list[Change] = []
        self.warp: Warp | None = None
        self._way: Floats | None = None
        check_start(maps.grid, maps.robot, start)
        if goal and (options.changed or options.people):
            self._way = robot_way(maps.space, start[:2], goal)
        if options.changed:
            kinds = parameters.options("changes", ChangeOptions)
            self.world, self.changes, self.warp = change_world(
                maps, kinds, start, self._way, changing
            )
        if options.changed and goal and self._way is not None:
            way = robot_way(DrivableSpace(Clearance(self.world), maps.robot), start[:2], goal)
            self.reachable = way is not None
            if way is not None:
                self._detour = max(arc_lengths(way)[-1] - arc_lengths(self._way)[-1], 0.0)
                self._way = way

    @property
    def extra_seconds(self) -> float:
        """This is the time that detours and waiting may take, beyond a task's own limit."""
        return SLOWNESS * self._detour / self._maps.robot.max_speed + WAITING * self.options.people

    @cached_property
    def pavement(self) -> Pavement:
        """This is where people walk."""
        return Pavement(self.world, self._start, self._way, self._maps.door_frames)

    def make_base(self, rng: np.random.Generator) -> Base:
        """Return the base at the start, with the walkers about it."""
        base = base_kind(self.options)(self.world, self._maps.robot, self._start, rng, self.options)
        if self.options.people:
            add_walkers(base, self.pavement, self.options.people, self._walking)
        return base


def base_kind(options: SimOptions) -> type[Base]:
    """Return the class of the base that the options ask for. Raise `InputError` if it is absent."""
    if not options.physics:
        return SimulatedBase
    try:
        from pomdp_planners.sim.physics.base import PhysicsBase
    except ImportError as error:
        raise InputError(
            f"the base with physics needs MuJoCo ({error}). ./run installs it when given "
            "--physics; elsewhere, pip install 'pomdp_planners[physics]'"
        ) from error
    return PhysicsBase
