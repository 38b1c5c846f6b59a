"""This module scores a pose by the beams that met nothing: the map should have no wall for them.

Glass and dark walls return nothing either, so these beams count only where they are many.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.localisation.evidence import LEAST_STEP, Cells, is_wall
from pomdp_planners.robot.localisation.symmetric import Triple
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.clearance import Field, distance_and_gradient

# For kernels: some open beams' angles on the base, their share of the beams, how far the laser is
# known to see, and whether a thick obstacle may be a zone that is only painted on the map.
Opening: TypeAlias = tuple[Floats, float, float, bool]

CLOSED: Opening = (np.zeros(0), 0.0, 0.0, True)
MANY = 1 / 3  # of the beams that measured anything
FOLLOWED = 24  # beams
ANY_LASER = 3.0  # m that a laser is taken to see, until it has seen further
THICK = 0.5  # m
FEWEST_RETURNS = 5
SUDDEN = 0.1  # the share of returns, well within reach, that cannot all be gone by the next scan


class OpenBeams:
    """This finds each scan's open beams. It learns the laser's reach, which drivers overstate."""

    def __init__(self) -> None:
        self._longest = ANY_LASER
        self._before: Floats = np.zeros(0)  # the ranges of the last scan that had returns

    def of(self, scan: Scan, returns: int) -> Opening | None:
        """Return the open beams of a scan with so many returns used, or None if it is blind."""
        ranges, empty = scan.ranges, returns < FEWEST_RETURNS
        is_open, seen = ranges == np.inf, self._before
        count = np.count_nonzero(is_open)
        if not empty:
            self._before = seen = ranges
        if count < max(FEWEST_RETURNS, MANY * len(ranges) / 2):
            return None if empty else CLOSED
        seen = seen[np.isfinite(seen)]
        self._longest = max(self._longest, float(seen.max(initial=0)))
        reach = min(scan.reach, self._longest)
        share = 1.0 if empty else count / (count + len(seen))
        if share < MANY:
            return CLOSED
        sudden = empty and np.count_nonzero(seen < 0.8 * reach) > SUDDEN * len(ranges)
        beside = is_open & np.roll(is_open, 1) & np.roll(is_open, -1)  # not a mere dropout
        angles = scan.angles[beside][:: max(1, count // FOLLOWED)] + scan.mount.yaw
        return angles, float(share), float(reach), not sudden


@kernel
def missed_share(
    field: Field, cells: Cells, opening: Opening, laser: Triple, pose: Triple, reach: float
) -> float:
    """Return the share of the open beams that should have met a wall within `reach`."""
    angles, _, _, may_be_painted = opening
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * laser[0] - sin * laser[1], pose[1] + sin * laser[0] + cos * laser[1]
    missed = 0
    for angle in angles:
        dx, dy, along = math.cos(pose[2] + angle), math.sin(pose[2] + angle), 2 * LEAST_STEP
        while along < reach:
            at_x, at_y = x + along * dx, y + along * dy
            free, gx, gy = distance_and_gradient(field, at_x, at_y)
            if free < 0.01:
                depth = -distance_and_gradient(field, at_x - THICK * gx, at_y - THICK * gy)[0]
                painted = (
                    may_be_painted and LEAST_STEP < depth < 2 * THICK
                )  # off the map it is huge
                missed += not painted and is_wall(cells, at_x, at_y, dx, dy)
                break
            along += max(free, LEAST_STEP)
    return missed / max(len(angles), 1)
