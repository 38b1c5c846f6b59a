"""This module notices that the robot bars people's way, and says how long to stay out of it."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from pomdp_planners.motion.route import distance_to_route
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.route_planners import Route
from pomdp_planners.robot.safety.person import RADIUS, places_of
from pomdp_planners.robot.safety.surroundings import Surroundings
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.robot_spec import RobotSpec

CROWDING, BARRING = 0.3, 6.0  # people who come within so many m, over so many s, may be barred
MOVED_ON, TRAIL_SPACING = 0.7, 0.15  # m
LONGEST_WAY, LONGEST_STAY = 25.0, 20.0  # s to a lay-by, and in it
STALEMATE = 45.0  # s in one place, with people about, after which it may bar them in any case
LAST_STRETCH = 3.0  # m from the goal within which it would rather finish than make way
BY = 1.0  # m from the body within which someone has come by
SQUEEZE = 0.05  # m that someone keeps from the robot, to get round it


class MakingWay:
    """This is told of each pose. While it is `active`, legs should lead to a lay-by.

    People do not dodge the robot, and someone who is in a dead end cannot: so it is the robot that
    backs out, and it stays in the lay-by until they have come by.
    """

    def __init__(self, around: Surroundings | None, robot: RobotSpec) -> None:
        self._around, self._body = around, robot.body
        self._trail: deque[tuple[float, ...]] = deque(maxlen=100)
        self._stood_at, self._stood_since = Pose(math.inf), math.inf
        self._crowded: list[float] = []  # the seconds in which someone was up against the robot
        self._leaves_until = self._stays_until = -math.inf
        self._came_by = False
        self.active = False

    def watch(self, now: float, pose: Pose, route: Route | None) -> bool:
        """Take the robot's pose. Return whether to give up its path, to make way or to go on."""
        self.active = now < self._leaves_until
        if self.active and self._is_open(now, pose, route):
            self.active, self._leaves_until, self._crowded = False, -math.inf, []
            return True
        if self.active or self._around is None:
            return False
        if not self._trail or math.dist(pose[:2], self._trail[-1]) > TRAIL_SPACING:
            self._trail.append(pose[:2])
        if math.dist(pose[:2], self._stood_at[:2]) > MOVED_ON:
            self._stood_at, self._stood_since, self._crowded = pose, now, []
        if not len(walkers := self._walkers(now)):
            return False
        gap = self._body.gaps(pose.inverse().apply(walkers)).min() - RADIUS
        self._came_by |= gap < BY
        crowded = self._crowded
        if gap < CROWDING and (not crowded or now - crowded[-1] > 1):
            crowded.append(now)
            self.active = len(crowded) > 2 and now - crowded[0] > BARRING and self._bars(pose)
        self.active |= gap < BY and now - max(self._stood_since, self._stays_until) > STALEMATE
        self.active = self.active and not self._is_open(now, pose, route)
        if self.active:
            self._stood_since = now
            self._leaves_until, self._stays_until = now + LONGEST_WAY, -math.inf
        return self.active

    def arrive(self, now: float) -> None:
        """Note that the robot is in the lay-by, or can get to none."""
        self.active, self._leaves_until, self._stays_until = False, -math.inf, now + LONGEST_STAY
        self._crowded, self._came_by = [], False

    def stays(self, now: float, route: Route | None) -> bool:
        """Return whether to stay in the lay-by: nobody has come by, or someone is on the route."""
        if now < self._stays_until and self._came_by and route:
            on_route = (distance_to_route(route.points, x, y) for x, y in self._walkers(now))
            if min(on_route, default=math.inf) > 2 * RADIUS:
                self._stays_until = -math.inf
        return now < self._stays_until

    def traffic(self, now: float, route: Route | None) -> tuple[Floats, Floats]:
        """Return where (n, 2) the people are, and the way (m, 2) behind the robot and ahead."""
        assert self._around is not None
        ahead = route.points if route else np.zeros((0, 2))
        return places_of(self._around.tracker.people, now), np.vstack([*self._trail, ahead])

    def _is_open(self, now: float, pose: Pose, route: Route | None) -> bool:
        """Return whether a route ends at the goal nearby, with nobody on it."""
        if route is None or self._around is None or not route.ends_at_goal or route.is_shut:
            return False
        ahead = route.points[np.hypot(*(route.points - pose[:2]).T).argmin() :]
        if len(ahead) < 2 or arc_lengths(ahead)[-1] > LAST_STRETCH:
            return False
        people = places_of(self._around.tracker.people, now)
        berth = self._body.outer + RADIUS + 2 * CROWDING
        return all(distance_to_route(ahead, x, y) > berth for x, y in people)

    def _walkers(self, now: float) -> Floats:
        people = self._around.tracker.people if self._around else []
        return places_of([each for each in people if each.moves], now)

    def _bars(self, pose: Pose) -> bool:
        """Return whether the floor on which someone could step round the robot is cut in two."""
        assert self._around is not None
        turns = np.exp(1j * np.linspace(0, math.tau, 32, endpoint=False))
        circle = complex(pose.x, pose.y) + (self._body.outer + RADIUS + SQUEEZE) * turns
        free = self._around.room_at(np.column_stack([circle.real, circle.imag])) > RADIUS + 0.02
        return int((free & ~np.roll(free, 1)).sum()) > 1 or not free.any()
