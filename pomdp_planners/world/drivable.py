"""This module finds where on a map a robot of a given size can be."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import BLOCKING, UNKNOWN
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.shortest import ShortestPaths
from pomdp_planners.world.specks import OVERHANG, specks_under

EIGHT_CONNECTED = np.ones((3, 3), bool)
MAX_CELLS = 40_000_000
TRESPASS = 0.03  # m by which the body may seem to be in a keep-out zone, by the pose's error


class DrivableSpace:
    """A `DrivableSpace` holds the positions that leave a robot its safety margin.

    `raster` marks free space, finely enough for that robot. `distance` is its clearance, and
    `mask` is what is drivable.
    """

    def __init__(
        self, clearance: Clearance, robot: RobotSpec, through: ArrayLike | None = None
    ) -> None:
        """One of the raster's cells is centred on the point `through`, if that is given."""
        self.grid, self.clearance, self.robot = clearance.grid, clearance, robot
        spacing = min(round(robot.radius / 3, 3), 0.1)
        samples, (*_, sample_spacing) = clearance.field
        if (area := samples.size * sample_spacing**2) > MAX_CELLS * spacing**2:
            raise InputError(
                f"the map's free space spans {area:,.0f} m^2, and the limit for a robot of radius "
                f"{robot.radius} m is {MAX_CELLS * spacing**2:,.0f} m^2. Is its resolution right?"
            )
        self.raster, self.distance = clearance.resample(spacing, through)
        self.mask = self.distance >= robot.clearance - 1e-4

    @cached_property
    def parts(self) -> Ints:
        """Return each drivable cell's connected component, from 1, and 0 for other cells."""
        parts, count = ndimage.label(self.mask, EIGHT_CONNECTED)
        return parts.astype(np.min_scalar_type(-count - 1))

    def without_keepout(self) -> DrivableSpace:
        """Return the space on the same raster, as if there were no keep-out zones."""
        walls = self.clearance.walls
        if walls is self.clearance:
            return self
        return DrivableSpace(walls, self.robot, self.raster.centres(0, 0))

    def trespasses(self, x: float, y: float) -> bool:
        """Return whether a robot at (x, y) is in a keep-out zone, wholly or in part."""
        walls, gap = self.clearance.walls.at(x, y), self.clearance.at(x, y)
        return gap < min(self.robot.radius - TRESPASS, walls - 1e-3) and walls > -OVERHANG

    def way_out(self, x: float, y: float) -> Floats:
        """Return the shortest way (n, 2) from within a keep-out zone to open drivable space."""
        if (mask := self.without_keepout().mask).any():
            paths = ShortestPaths(self.raster, mask)
            ample = self.robot.comfort + self.robot.body.outer - self.robot.radius
            for ends in (self.distance >= ample, self.mask):
                if len(way := paths.to_any((x, y), ends)):
                    return way
        message = f"the start ({x:.2f}, {y:.2f}) is in a keep-out zone, with no way out"
        raise InputError(message, ErrorCode.START_OCCUPIED)

    def goal_point(self, x: float, y: float, start: tuple[float, float] | None = None) -> Floats:
        """Return where to drive for the goal: to it, or to a point well within tolerance.

        Raises `InputError` if there is none, or if `start` is unusable or cut off from it.
        """
        self._check_free("goal", x, y, ErrorCode.GOAL_OUTSIDE_MAP, ErrorCode.GOAL_OCCUPIED)
        points, parts = self._nearby(x, y, 0.8 * self.robot.goal_tolerance)
        gap = self.clearance.at(x, y)
        if gap <= 0 or not len(points):
            self._blame_keepout(x, y, gap)
        if not len(points):
            raise InputError(
                f"the goal ({x:.2f}, {y:.2f}) is too near obstacles: nowhere within the goal "
                f"tolerance has the {self.robot.clearance:.2f} m of clearance that the robot needs",
                ErrorCode.GOAL_OCCUPIED,
            )
        if start is not None:
            joined = np.isin(parts, self.parts_near(*start))
            if not joined.any():
                zones = "" if self.clearance.walls is self.clearance else ", outside keep-out zones"
                raise InputError(
                    f"the goal ({x:.2f}, {y:.2f}) is out of reach: no way from ({start[0]:.2f}, "
                    f"{start[1]:.2f}) is the {2 * self.robot.clearance:.2f} m wide that the robot "
                    f"needs with its safety margin{zones}",
                    ErrorCode.GOAL_UNREACHABLE,
                )
            if not joined[0]:
                return points[joined][0]
        return np.array([x, y]) if self.clearance.at(x, y) >= self.robot.clearance else points[0]

    def check_not_empty(self) -> None:
        """Raise `InputError` if the robot fits nowhere on the map."""
        if not self.mask.any():
            raise InputError(
                f"the map has no free space with the {self.robot.clearance:.2f} m of clearance "
                "that the robot needs"
            )

    def parts_near(self, x: float, y: float) -> Ints:
        """Return the parts that a robot at (x, y) can enter, nearest first; raise if none.

        It can drive off the map's specks under its body, and out of a keep-out zone.
        """
        body, covered = Footprint([(0, 0)], self.robot.radius), 0.0
        if len(specks_under(self.grid, body, Pose(x, y))[0]):
            covered = self.robot.radius + OVERHANG
        else:
            self._check_free("start", x, y, ErrorCode.START_OUTSIDE_MAP, ErrorCode.START_OCCUPIED)
        if self.trespasses(x, y):
            x, y = self.way_out(x, y)[-1]
        _, parts = self._nearby(x, y, 2 * self.robot.clearance + covered, covered)
        if not len(parts):
            raise InputError(
                f"the start ({x:.2f}, {y:.2f}) is hemmed in by obstacles: nowhere near it has the "
                f"{self.robot.clearance:.2f} m of clearance that the robot needs",
                ErrorCode.START_OCCUPIED,
            )
        return parts

    def _blame_keepout(self, x: float, y: float, gap: float) -> None:
        """Raise `InputError` if a goal is in a keep-out zone, or would be usable without one."""
        if (walls := self.clearance.walls) is self.clearance:
            return
        ticks = np.linspace(-1, 1, 9) * 0.55 * self.robot.goal_tolerance
        around = np.stack(np.meshgrid(x + ticks, y + ticks), axis=-1)
        if gap < walls.at(x, y) - 1e-3 or walls.of(around).max() >= self.robot.clearance:
            message = f"the goal ({x:.2f}, {y:.2f}) is {'too near' if gap > 0 else 'in'}"
            raise InputError(f"{message} a keep-out zone", ErrorCode.GOAL_OCCUPIED)

    def _nearby(self, x: float, y: float, reach: float, covered: float = 0) -> tuple[Floats, Ints]:
        """Return the drivable points in sight and in reach, nearest first, and their parts.

        Nothing within the distance `covered` blocks the sight.
        """
        column, row = self.raster.to_cells((x, y)).astype(int)
        half = math.ceil(reach / self.raster.resolution) + 1
        top, left = max(row - half, 0), max(column - half, 0)
        rows, columns = np.nonzero(self.mask[top : row + half + 1, left : column + half + 1])
        points = self.raster.centres(rows + top, columns + left)
        offsets = points - (x, y)
        lines = (x, y) + offsets[:, None] * np.linspace(0, 1, 2 * half)[1:, None]
        distances = np.hypot(*offsets.T)
        clear = (self.clearance.of(lines) > 0) | (np.linalg.norm(lines - (x, y), axis=2) < covered)
        usable = np.flatnonzero((distances <= reach) & clear.all(axis=1))
        usable = usable[np.argsort(distances[usable], kind="stable")]
        return points[usable], self.parts[rows + top, columns + left][usable]

    def _check_free(
        self, what: str, x: float, y: float, outside: ErrorCode, occupied: ErrorCode
    ) -> None:
        if not (math.isfinite(x) and math.isfinite(y)):
            raise InputError(f"the {what} ({x}, {y}) is not a finite position")
        place, off_map = f"the {what} ({x:.2f}, {y:.2f})", 1000
        cell = self.grid.at((x, y), outside=off_map)
        if cell == off_map:
            rows, columns = self.grid.cells.shape
            size = np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]])
            corners = self.grid.origin.apply(size * self.grid.resolution)
            (x0, y0), (x1, y1) = corners.min(axis=0), corners.max(axis=0)
            raise InputError(
                f"{place} is outside the map, which spans x {x0:.1f} to {x1:.1f} and "
                f"y {y0:.1f} to {y1:.1f}",
                outside,
            )
        if cell <= UNKNOWN:
            raise InputError(f"{place} is in unknown space, which is not drivable", occupied)
        if cell >= BLOCKING:
            raise InputError(f"{place} is in a wall or another obstacle", occupied)
