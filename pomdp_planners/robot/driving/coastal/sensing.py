"""This module derives the observation model from the sensor and the map.

At each place a scan fixes both axes of the position, one (beside a bare wall) or none. The model is
the scan's Fisher information, by the tracker's own rules for what it uses.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.localisation.corridors import lies_across
from pomdp_planners.robot.localisation.scan_matching import ZERO
from pomdp_planners.robot.localisation.symmetric import Symmetric, outer, plus, square, times
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.clearance import Clearance, Field, distance_and_gradient

RELIABLE = 0.88  # the share of its reach within which the laser is counted on
COARSE, FINE = 36, 180  # rays in a circle: where much is in view, and elsewhere
FEWEST, PLENTY = 4, 12  # returns that make a match, and that need no finer rays
FACING = 2  # returns from a face across a wall that fix the position along it
RETURN_NOISE = 0.02  # m
HIT, LEAST_STEP = 0.01, 0.03  # m
DEEP = 2.0  # m within a region of fixes, beyond which its edge does not matter
MOVES = 8


class Fixes(NamedTuple):
    """`Fixes` say what is sensed at S places, for each of H headings, or for any if H is 1."""

    information: Floats  # (S, H, 6): on x, y and yaw, packed as in `symmetric`
    axes: Ints  # (S, H): how many of the position's are fixed
    margin: Floats  # (S, H): how far off the robot may be and still sense that, m


@dataclass(frozen=True)
class LaserModel:
    """This is a laser's `reach`, and its `field_of_view` about a `bearing` on the base, in rad."""

    reach: float
    field_of_view: float = math.tau
    bearing: float = 0.0
    caution: float = 0.0  # m that are taken off every margin

    @classmethod
    def of(cls, scan: Scan, most: float) -> LaserModel:
        """Return the model of the laser that took a scan, which sees so far at `most`."""
        low, high = float(scan.angles.min()), float(scan.angles.max())
        return cls(min(scan.reach, most), high - low, scan.mount.yaw + (low + high) / 2)

    def fixes(self, walls: Clearance, points: Floats, yaw: float = 0.0) -> Fixes:
        """Return what it senses at points (S, 2). Headings are eighths of a turn from `yaw`."""
        shape = len(points), 1 if self.field_of_view > 0.9 * math.tau else MOVES
        fixes = Fixes(np.zeros((*shape, 6)), np.zeros(shape, np.int64), np.zeros(shape))
        looks = yaw + self.bearing + np.arange(shape[1]) * math.tau / MOVES
        view = math.cos(self.field_of_view / 2) if shape[1] > 1 else -2.0
        _sense(walls.field, points, float(self.reach), looks, view, np.empty((FINE, 5)), fixes)
        best = fixes.axes.max(axis=1)
        for axes in (1, 2):  # a corner may hide a landmark long before it is out of reach
            inside, outside = best == axes, best < axes
            depth = KDTree(points[outside]).query(points[inside], distance_upper_bound=DEEP)[0]
            fixes.margin[inside] = np.minimum(fixes.margin[inside], depth[:, None])
        fixes.margin[:] -= self.caution
        return fixes


@dataclass(frozen=True)
class TouchModel(LaserModel):
    """These are proximity sensors, which `reach` so far from the robot's centre.

    Their silence moves the belief, so a robot that drives at a wall finds it however far off it is.
    """

    def fixes(self, walls: Clearance, points: Floats, yaw: float = 0.0) -> Fixes:
        fixes = LaserModel(self.reach).fixes(walls, points)
        fixes.margin[:] = DEEP
        return fixes


@kernel
def _sense(
    field: Field,
    points: Floats,
    reach: float,
    looks: Floats,
    view: float,
    returns: Floats,
    fixes: Fixes,
) -> None:
    for state in range(len(points)):
        x, y = points[state, 0], points[state, 1]
        for rays in (COARSE, FINE):
            count, plain = _scan(field, x, y, RELIABLE * reach, rays, returns), True
            for look in range(len(looks)):
                information, axes, distance, used = _information(
                    field, x, y, returns[:count], looks[look], view
                )
                for k in range(6):
                    fixes.information[state, look, k] = information[k] * FINE / rays
                fixes.axes[state, look], fixes.margin[state, look] = axes, reach - distance
                plain = plain and axes == 2 and used >= PLENTY * (1 - view) / 3
            if plain:
                break


@kernel
def _scan(field: Field, x: float, y: float, reach: float, rays: int, returns: Floats) -> int:
    """Write each return's direction, range and wall's normal to a row, and return their number."""
    count, first = 0, max(distance_and_gradient(field, x, y)[0], LEAST_STEP)
    for ray in range(rays if first < reach else 0):
        cos, sin, along = math.cos(ray * math.tau / rays), math.sin(ray * math.tau / rays), first
        while along < reach:
            free, nx, ny = distance_and_gradient(field, x + along * cos, y + along * sin)
            if free < HIT:
                if nx * cos + ny * sin < 0:
                    for column, value in enumerate((cos, sin, along, nx, ny)):
                        returns[count, column] = value
                    count += 1
                break
            along += max(free, LEAST_STEP)
    return count


@kernel
def _information(
    field: Field, x: float, y: float, returns: Floats, look: float, view: float
) -> tuple[Symmetric, int, float, int]:
    """Return it, the axes that it fixes, the range to what fixes them, and the returns in view."""
    information, used, nearest = ZERO, 0, math.inf
    ahead_x, ahead_y = math.cos(look), math.sin(look)
    for i in range(len(returns)):
        cos, sin, distance = returns[i, 0], returns[i, 1], returns[i, 2]
        if cos * ahead_x + sin * ahead_y >= view:
            nx, ny = returns[i, 3], returns[i, 4]
            row = nx, ny, distance * (ny * cos - nx * sin)
            information = plus(information, RETURN_NOISE**-2, outer(row))
            used, nearest = used + 1, min(nearest, distance)
    if used < FEWEST:
        return ZERO, 0, 0.0, used
    normal = math.atan2(2 * information[1], information[0] - information[3]) / 2
    axis = -math.sin(normal), math.cos(normal), 0.0
    facing, corner = 0, math.inf
    for i in range(len(returns)):
        cos, sin, distance = returns[i, 0], returns[i, 1], returns[i, 2]
        in_view = cos * ahead_x + sin * ahead_y >= view
        if in_view and lies_across(field, x + distance * cos, y + distance * sin, axis):
            facing, corner = facing + 1, min(corner, distance)
    if facing >= FACING:
        return information, 2, corner, used
    along = -1 / (square(information, axis) + 1e-9)
    return plus(information, along, outer(times(information, axis))), 1, nearest, used
