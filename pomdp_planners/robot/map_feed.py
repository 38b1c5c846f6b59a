"""This module prepares each new map beside the control loop, and skips those of a burst."""

from __future__ import annotations

from concurrent.futures import Executor, Future

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.memory import refusing_without_memory
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec


class MapFeed:
    """This prepares one map at a time on `background`, and keeps only the newest one waiting.

    `offered` counts the maps, and `taken` those up to the last that `take` has dealt with.
    """

    def __init__(self, robot: RobotSpec, background: Executor) -> None:
        self._robot, self._background = robot, background
        self._newest: MapSolver | InputError | None = None
        self._last: MapSolver | None = None
        self._preparing: tuple[int, Future[MapSolver]] | None = None
        self.offered = self.taken = 0

    def offer(self, grid: OccupancyGrid | InputError) -> None:
        """Take in a map, or the reason why the newest cannot be used."""
        if isinstance(grid, InputError):
            self._newest = grid
        else:
            maps = self._last.updated(grid) if self._last else MapSolver(grid, robot=self._robot)
            self._newest = self._last = maps
        self.offered += 1
        self._begin()

    def take(self) -> MapSolver | None:
        """Return a map if one has become ready. Raise `InputError` if it has been refused."""
        if self._preparing is None or not self._preparing[1].done():
            return None
        (self.taken, future), self._preparing = self._preparing, None
        self._begin()
        return future.result()

    def _begin(self) -> None:
        if self._preparing is None and self._newest:
            self._preparing = self.offered, self._background.submit(_prepare, self._newest)
            self._newest = None


def _prepare(maps: MapSolver | InputError) -> MapSolver:
    if isinstance(maps, InputError):
        raise maps
    with refusing_without_memory("preparing this map"):
        maps.space.parts  # noqa: B018  (or the control loop would be the one to find them)
    return maps
