"""This module holds people's solid bodies, and people who follow a script."""

from __future__ import annotations

import cmath
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import touches

if TYPE_CHECKING:
    from pomdp_planners.sim.base import Base

STEP = 0.05  # seconds
BODY, LEG = 0.25, 0.06  # m: the radius of a person, and of what the laser sees of them
HIP, STRIDE = 0.09, 0.165  # m from the centre that a leg is to the side, and at most ahead
CADENCE = 0.9  # swings of one leg a second
BUMP = 0.03  # m: a person comes no nearer than this to the robot, or to another person


class Person(ABC):
    """A person is a solid disc at `position`, of whom a laser sees two legs, if `present`."""

    def __init__(self, position: ArrayLike, heading: float = 0.0) -> None:
        self.position: Floats = np.array(position, float)
        self.present = True
        self._heading, self._phase, self._stride = heading, 0.0, 0.0

    @property
    def legs(self) -> list[Point]:
        """These are the centres of the two legs."""
        offset = complex(self._stride * math.sin(self._phase), HIP) * cmath.exp(1j * self._heading)
        x, y = self.position.tolist()
        return [(x + offset.real, y + offset.imag), (x - offset.real, y - offset.imag)]

    @abstractmethod
    def step(self, base: Base) -> None:
        """Let `STEP` seconds pass, among the base and its other people."""

    def gaps(self, base: Base, places: Floats) -> Floats:
        """Return the gap (...) to the robot or another person, were this one at places (..., 2)."""
        gaps = gaps_to_people(base.robot.body, base.pose, places)
        for other in base.people:
            if other is not self and other.present:
                gaps = np.minimum(gaps, np.abs((places - other.position) @ (1, 1j)) - 2 * BODY)
        return gaps

    def _would_bump(self, base: Base, places: Floats) -> bool:
        """Say whether going on to any of these places (n, 2) would bump into somebody."""
        gaps = self.gaps(base, np.vstack([self.position, places]))
        return bool(gaps[1:].min() < min(BUMP, gaps[0] - 1e-9))

    def _move_to(self, place: Floats) -> None:
        """Be there a step later, with the legs swinging as far as the speed asks."""
        x, y = (place - self.position).tolist()
        speed, self.position = math.hypot(x, y) / STEP, place
        self._stride += 0.3 * (STRIDE * min(speed / 0.7, 1.0) - self._stride)
        if speed:
            self._phase += math.tau * CADENCE * STEP
            self._heading += 0.3 * math.remainder(math.atan2(y, x) - self._heading, math.tau)


class ScriptedPerson(Person):
    """This person is there from `since` to `until`, and stands at a place or walks along several.

    Put one in a base's `people`. They stop while the robot is in their way, and stand at the end.
    """

    def __init__(
        self, *places: Point, speed: float = 1.0, since: float = 0.0, until: float = math.inf
    ) -> None:
        super().__init__(places[0])
        self._ahead = [np.array(place, float) for place in places[1:]]
        self._speed, self._since, self._until = speed, since, until
        self.present = since <= 0

    def step(self, base: Base) -> None:
        if not self._since <= base.time + 1e-9 < self._until:
            self.present = False
        elif not self.present:
            self.present = bool(self.gaps(base, self.position) > 0)
        else:
            place = self.position
            if self._ahead and (left := math.dist(place, self._ahead[0])):
                place = place + (self._ahead[0] - place) * min(self._speed * STEP / left, 1.0)
            self._move_to(self.position if self._would_bump(base, place[None]) else place)
            if self._ahead and math.dist(self.position, self._ahead[0]) < 1e-9:
                del self._ahead[0]


def gaps_to_people(body: Footprint, pose: Pose, places: ArrayLike) -> Floats:
    """Return the gap (...) between the robot's body and that of a person at places (..., 2)."""
    return body.gaps(pose.inverse().apply(places)) - BODY


def overlaps(grid: OccupancyGrid, body: Footprint, pose: Pose, margin: float = 0.0) -> bool:
    """Say whether a body comes within `margin` of a cell that is not free, or of the map's edge."""
    if not touches(grid, pose.x, pose.y, body.outer + margin):
        return False
    reach = body.rounding + margin
    if any(touches(grid, x, y, max(reach, 1e-9)) for x, y in pose.apply(body.corners)):
        return True
    corners = solid_cells(grid, pose[:2], body.outer + margin)[:, None]
    corners = corners + np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    points = grid.origin.apply(corners * grid.resolution)
    return bool((body.gaps(pose.inverse().apply(points)) < margin).any())


def solid_cells(grid: OccupancyGrid, place: Point, reach: float) -> Floats:
    """Return the column and row (n, 2) of the solid cells in a square about a place.

    What lies off the map is solid.
    """
    half = math.ceil(reach / grid.resolution) + 1
    column, row = np.floor(grid.to_cells(place)).astype(int)
    rows, columns = np.ogrid[row - half : row + half + 1, column - half : column + half + 1]
    height, width = grid.cells.shape
    free = grid.free[rows.clip(0, height - 1), columns.clip(0, width - 1)]
    free &= (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    return np.argwhere(~free)[:, ::-1] + np.array([column - half, row - half], float)
