"""This module shuts a passage that routes take but the base cannot, so that another is tried."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.legs import Leg
from pomdp_planners.robot.safety.surroundings import Surroundings
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.robot_spec import RobotSpec

BEYOND = 0.15  # m from the body, where it is stuck, to the barrier
WIDER = 0.3  # m by which the barrier reaches past the body, to each side, unless it meets something
SPACING = 0.05  # m
MOST = 2  # barriers in one drive
TRIES, SAME = 4, 0.4  # so many searches must end within so many m of one place
APART = 2.0  # m from that place within which someone who stands may be the cause


class Barriers:
    """This is told of each leg, and bars the place where one search after another gets stuck."""

    def __init__(self, around: Surroundings | None, clearance: Clearance, robot: RobotSpec) -> None:
        self._around, self._clearance, self._robot = around, clearance, robot
        self._stuck: list[Pose] = []
        self._count, self._is_new = 0, False

    def shuts(self, leg: Leg) -> bool:
        """Take a leg, and return whether its route has now been barred."""
        self._is_new, place = False, leg.stuck_at
        if self._around is None or place is None or leg.on_route or self._count >= MOST:
            return False
        if (np.hypot(*(self._around.obstacles.rings[:, :2] - place[:2]).T) < APART).any():
            return False
        self._stuck = [*(x for x in self._stuck if math.dist(x[:2], place[:2]) < SAME), place]
        if len(self._stuck) >= TRIES:
            self._around.obstacles.bar(
                _across(leg.route.points, place, self._clearance, self._robot)
            )
            self._stuck, self._count, self._is_new = [], self._count + 1, True
        return self._is_new

    def lift(self) -> bool:
        """Take note that there is no route. If a new barrier is why, remove it and return True."""
        if not (self._is_new and self._around):
            return False
        self._around.obstacles.lift_barriers()
        self._count, self._is_new = MOST, False
        return True


def _across(route: Floats, stuck_at: Pose, clearance: Clearance, robot: RobotSpec) -> Floats:
    """Return points (n, 2) across a route, just past a place. Near its end there are none."""
    along, reach = arc_lengths(route), robot.body.outer + BEYOND
    at = along[np.hypot(*(route - stuck_at[:2]).T).argmin()] + reach
    if at + reach > along[-1]:
        return route[:0]
    before, middle, after = np.interp(at + np.array([-reach, 0, reach]) / 2, along, route @ (1, 1j))
    steps = np.arange(0, robot.body.outer + WIDER, SPACING) * np.exp(1j * np.angle(after - before))
    halves = []
    for side in (1j, -1j):
        half = np.column_stack([(middle + side * steps).real, (middle + side * steps).imag])
        halves.append(half[np.logical_and.accumulate(clearance.of(half) > 0)])
    return np.vstack(halves)
