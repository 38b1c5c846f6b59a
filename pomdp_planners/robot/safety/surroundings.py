"""This module sorts what the laser sees into walls, fixed obstacles and people."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.safety.corners import blind_corners
from pomdp_planners.robot.safety.obstacles import NOTHING, ObstacleMemory, unexplained
from pomdp_planners.robot.safety.own_parts import too_near
from pomdp_planners.robot.safety.people import PeopleTracker
from pomdp_planners.robot.safety.person import RADIUS
from pomdp_planners.robot.safety.view import View
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.rays import cast_rays
from pomdp_planners.world.robot_spec import RobotSpec

CREEPING = 0.33  # s that a creeping base needs to stop, which sizes the berth of those who stand
SECTOR = 0.5  # rad to each side of the way ahead, or behind
SEEING = 0.25  # the share of that sector's beams that must show something
SURELY = 4.0  # m within which a laser must see the map's walls, if it reaches well beyond


class Surroundings:
    """`Surroundings` are what the scans have shown. Obstacles go into `clearance`, for planning.

    `view` is the newest scan; `too_near` and `corners` (n, 2) are in its base's frame. `sees` says,
    for the directions 1 and -1, whether it shows the floor ahead and behind. A task may set
    `reported` to circles (x, y, radius) about people whom another sensor has seen.
    """

    def __init__(self, clearance: LiveClearance, robot: RobotSpec, person_gap: float) -> None:
        self._clearance, self._robot, self._gap = clearance, robot, person_gap
        self.obstacles, self.tracker = ObstacleMemory(clearance), PeopleTracker()
        self.view: View | None = None
        self.too_near: Floats = NOTHING
        self.corners: Floats = NOTHING
        self.walls: Mask | None = None  # the view's returns that the map explains
        self.sees = {1: True, -1: True}
        self.reported: list[tuple[float, float, float]] = []

    def forget(self, jump: Pose | None = None) -> None:
        """Drop what a wrong pose has placed. People move by the belief's `jump`, if it is known."""
        self.obstacles.clear()
        if jump:
            self.tracker.shift(jump)
        else:
            self.tracker = PeopleTracker()

    def see(self, view: View, *, localised: bool) -> None:
        """Take in a view. Unless the robot is `localised`, nothing is placed on the map."""
        self.view, self.walls = view, None
        self.too_near = too_near(view.scan, view.pose, self._robot.body, self._clearance)
        self.sees = {sign: self._shows(view, sign) for sign in (1, -1)}
        self.corners = blind_corners(view) if self.tracker.inhabited else NOTHING
        if not localised:
            return
        strange = unexplained(self._clearance, view)
        self.walls = ~strange
        moving = self.tracker.see(view, strange, self.obstacles.first_seen(view, strange))
        self.obstacles.see(view, strange & ~moving)
        rings = [
            (each.place.real, each.place.imag, RADIUS + self._gap + each.doubt(math.inf, CREEPING))
            for each in self.tracker.people
            if each.stands
        ]
        circles = np.array([*rings, *self.reported], float).reshape(-1, 3)
        self.obstacles.keep_out_of(self._leaving_room(circles))

    def room_at(self, places: Floats) -> Floats:
        """Return the distance (n,) from some near places (n, 2) to walls and fixed obstacles."""
        x, y = places.mean(axis=0)
        things = self.obstacles.near(x, y, np.ptp(places, axis=0).max() + 1)
        nearest = np.abs((places[:, None] - things) @ (1, 1j)).min(axis=1, initial=np.inf)
        return np.minimum(self._clearance.walls.of(places), nearest)

    def out_of_view(self, pose: Pose) -> Floats:
        """Return the remembered obstacles (n, 2) near a pose that the scan cannot show, from it."""
        robot = self._robot
        reach = robot.body.outer + robot.max_speed * (
            0.5 + robot.max_speed / robot.max_acceleration
        )
        if not len(places := self.obstacles.near(pose.x, pose.y, reach)) or self.view is None:
            return NOTHING
        return pose.inverse().apply(places[~self.view.covers(places)])

    def _leaving_room(self, rings: Floats) -> Floats:
        """Return circles (k, 3) that are shrunk until the robot's own place is free."""
        assert self.view is not None
        gaps = self._robot.body.gaps(self.view.pose.inverse().apply(rings[:, :2]))
        rings[:, 2] = np.minimum(rings[:, 2], np.maximum(gaps - self._robot.safety_margin, RADIUS))
        return rings

    def _shows(self, view: View, sign: int) -> bool:
        """Return whether the scan shows the sector ahead or behind.

        Some drivers give no range for a beam that met nothing, so that counts where the map agrees.
        """
        scan = view.scan
        inside = sign * np.cos(scan.angles + scan.mount.yaw) > math.cos(SECTOR)
        unknown, enough = inside & np.isnan(scan.ranges), SEEING * 2 * SECTOR / view.spacing
        if inside.sum() - unknown.sum() >= enough:
            return True
        reach, angles = min(0.8 * scan.reach, SURELY), view.laser.yaw + scan.angles[unknown]
        expected = cast_rays(self._clearance.walls.grid, view.laser[:2], angles, reach)
        return bool(np.isfinite(expected).sum() < enough <= inside.sum())
