"""This module plans a leg: the robot's path along a route (Grady et al. 2015, Algorithm 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from pomdp_planners.motion.arrival import Arrival, Heading
from pomdp_planners.motion.corridor import CUSP_SECONDS, TURNING_RESERVE, Corridor
from pomdp_planners.motion.curve_search import CurveSearch, good_seconds
from pomdp_planners.motion.curves import Curves
from pomdp_planners.motion.manoeuvres import COARSE, FINE, TURNING_SECONDS, find_manoeuvre
from pomdp_planners.motion.path import Path
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose, arc_lengths, wrap
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

SHORTER_LEGS = (1.0, 0.5, 0.25)
ASKEW, SHARP = 0.5, 1.5  # rad off the route from which to turn on the spot: at rest, and driving
RIVAL_POSES = 20_000  # of hybrid A*, to better TRRT's path
SEARCHES = ((COARSE, 60_000), (FINE, 100_000))  # and its moves and poses, to find any
WAYPOINT_REACH = 0.08  # m from a route's end, where no arrival is given
VIEW_REACH, VIEW_ANGLE = 0.2, 0.25  # m and rad within which a view is had
ASIDE = 1.5  # what a metre from a view costs, in metres of driving
WISH_SECONDS = 25.0  # the most that is spent on a heading that is not required


@dataclass(frozen=True, kw_only=True)
class PlannerOptions(Options):
    """These options say how far ahead each leg is planned, and how long TRRT searches."""

    leg_length: float = option(2.5, "How far along the route each path is planned, m", 0.5, 20)
    iterations: int = option(150, "TRRT's iterations in one search", 1, 100_000)


class LegPlanner:
    """A `LegPlanner` plans paths clear of the map and `clearance.points`. It is not thread-safe.

    Set `blind_reverse` to the metres that one stroke may reverse while the rear is unseen. After a
    plan, `arrives` says whether it ends the route, and `stuck_at` where a failed search got to.
    """

    def __init__(
        self, clearance: Clearance, robot: RobotSpec, options: PlannerOptions | None = None
    ) -> None:
        self.clearance = LiveClearance(clearance, robot)
        self.robot, options = robot, options or PlannerOptions()
        radius = TURNING_RESERVE * robot.turning_radius
        self._reeds_shepp = Curves(radius)
        self._both_ways = CurveSearch(self._reeds_shepp, options.iterations)
        self._forwards = CurveSearch(Curves(radius, forwards=True), options.iterations)
        self.leg_length = max(options.leg_length, 5 * robot.turning_radius)
        if not robot.body.is_disc:
            self.leg_length = max(self.leg_length, 4 * robot.body.outer)
        self.blind_reverse = math.inf
        self.arrives = False
        self.stuck_at: Pose | None = None

    def corridor(self, start: Pose, route: Floats) -> Corridor:
        """Return the free space and the costs round a route (n, 3), for this robot as it now is."""
        return Corridor(self.clearance, self.robot, start, route, self.blind_reverse)

    def plan(
        self,
        start: Pose,
        route: Floats,
        rng: np.random.Generator,
        *,
        direction: int = 0,
        ends_at_goal: bool = False,
        effort: int = 1,
        arrival: Arrival | None = None,
    ) -> Path | None:
        """Return a path from `start` to a pose of `route` (n, 3), as far along as it can.

        `direction` is the one in which the robot will reach `start`, or 0 if it stands there. A
        path to the goal ends as `arrival` says, but at any heading if that one cannot be had.
        """
        self.stuck_at, last = None, len(route) - 1
        arrival = arrival or Arrival(route[-1, 0], route[-1, 1], WAYPOINT_REACH)
        for end in self._ends(route, ends_at_goal):
            corridor, self.arrives = (
                self.corridor(start, route[: end + 1]),
                ends_at_goal and end == last,
            )
            path, ending = None, arrival._replace(heading=None) if self.arrives else None
            if self.arrives and arrival.heading:
                path = self._to_heading(corridor, arrival, direction, rng)
            if path := path or self._leg(corridor, ending, direction, effort, rng):
                return path if len(path.direction) else None
        return None

    def aim(self, start: Pose, route: Floats, yaw: float, direction: int) -> tuple[Floats, Arrival]:
        """Return a route and its arrival, for a view at a yaw from about the route's end.

        The end moves a little if that saves a car a manoeuvre.
        """
        end, least = Pose(route[-1, 0], route[-1, 1], yaw), math.inf
        if not self.robot.differential and arc_lengths(route)[-1] < 1.3 * self.leg_length:
            corridor, curves = self.corridor(start, route), self._reeds_shepp
            ticks = corridor.turning_radius * np.array([0, -0.45, 0.45, -0.9, 0.9])
            for dx, dy in product(ticks.tolist(), repeat=2):
                pose = Pose(route[-1, 0] + dx, route[-1, 1] + dy, yaw)
                seconds = ASIDE * math.hypot(dx, dy) / self.robot.max_speed
                if seconds < least and corridor.spare(*pose) >= 0:
                    curve = curves.between(start, pose, corridor.turning_radius / 3)
                    seconds += corridor.seconds(curve) if curve.length else math.inf
                    seconds += CUSP_SECONDS * bool(direction * curve.direction[:1].sum() < 0)
                    if seconds < least and curves.is_clear(start, pose, corridor):
                        end, least = pose, seconds
        arrival = Arrival(end.x, end.y, VIEW_REACH, Heading(yaw, VIEW_ANGLE))
        return np.vstack([route[:-1], end]), arrival

    def turn(self, start: Pose, arrival: Arrival, rng: np.random.Generator) -> Path | None:
        """Return a path that brings a robot that stands at its goal to the arrival's heading."""
        assert arrival.heading is not None
        there = math.dist(start[:2], arrival[:2]) < 0.8 * arrival.reach
        end = (*(start if there else arrival)[:2], arrival.heading.yaw)
        corridor = self.corridor(start, np.array([(*start[:2], end[2]), end]))
        spin = corridor.spin(start, arrival.heading.yaw)
        path = self._to_heading(corridor, arrival, 0, rng) if spin is None else Path(spin)
        return path if path and len(path.direction) else None

    def _ends(self, route: Floats, ends_at_goal: bool) -> list[int]:
        """Return the poses of the route at which the leg may end, the best first."""
        along, robot, last = arc_lengths(route), self.robot, len(route) - 1
        ends = [int(np.searchsorted(along, share * self.leg_length)) for share in SHORTER_LEGS]
        if ends_at_goal and along[-1] < 1.3 * self.leg_length:  # avoid a very short last leg
            ends.insert(0, last)
        ends = list(dict.fromkeys(min(end, last) for end in ends))
        if robot.body.is_disc:
            return ends
        if ends_at_goal and ends[0] == last:
            return [last]
        # A polygon's leg ends where it has room. A shorter one would only lead it into a trap.
        room = np.minimum(body_clearance(self.clearance, robot, route), robot.comfort)
        off = np.abs(along - along[ends[0]]) / self.leg_length
        merit = (room - robot.radius) / (robot.comfort - robot.radius) - off
        return [int(np.where(along >= along[ends[0]] / 2, merit, -np.inf).argmax())]

    def _to_heading(
        self, corridor: Corridor, arrival: Arrival, direction: int, rng: np.random.Generator
    ) -> Path | None:
        """Return the last leg, if one ends at the heading and is worth its time."""
        path, heading = None, arrival.heading
        assert heading is not None
        if self.robot.differential:
            there = self._leg(corridor, arrival._replace(heading=None), direction, 1, rng)
            path = _spun(corridor, there, heading)
        if path is None:
            path = self._leg(corridor, arrival, direction, 1, rng)
            path = _spun(corridor, path, heading) or path
        if path and not heading.required:
            return path if corridor.seconds(path) < good_seconds(corridor) + WISH_SECONDS else None
        return path

    def _leg(
        self,
        corridor: Corridor,
        arrival: Arrival | None,
        direction: int,
        effort: int,
        rng: np.random.Generator,
    ) -> Path | None:
        """Return TRRT's path to the corridor's end, or a manoeuvre if that is the better one."""
        robot = self.robot
        plain = robot.body.is_disc and corridor.both_ways
        path = self._curves(corridor, arrival, direction, effort if plain else 1, rng)
        if plain and (path or not (arrival and arrival.heading)):
            return path
        if path:
            if corridor.seconds(path) < good_seconds(corridor):
                return path
            rival = find_manoeuvre(corridor, direction, arrival, COARSE, RIVAL_POSES).path
            if rival is None:
                return path
            short = math.dist(rival.poses[-1, :2], path.poses[-1, :2]) / robot.max_speed
            inexact = arrival and arrival.heading and not robot.differential
            seconds = (corridor.seconds(rival) + 2 * short) * (2 if inexact else 1)
            return rival if seconds < corridor.seconds(path) else path
        for step, size in SEARCHES:
            path, furthest = find_manoeuvre(corridor, direction, arrival, step, size)
            if path:
                return path
        self.stuck_at = self.stuck_at or furthest
        return None

    def _curves(
        self,
        corridor: Corridor,
        arrival: Arrival | None,
        direction: int,
        effort: int,
        rng: np.random.Generator,
    ) -> Path | None:
        """Return TRRT's path. Unless the robot reverses freely, it leads only forwards."""
        start, route = corridor.start, corridor.route
        free = corridor.both_ways
        x, y, yaw = route[-1].tolist()
        goals = [(Pose(x, y, yaw), 0.0)]
        if arrival and arrival.heading:
            goals = [(Pose(x, y, arrival.heading.yaw), 0.0)]
        elif free and (effort > 1 or math.cos(start.yaw - route[min(3, len(route) - 1), 2]) < 0.3):
            goals.append((Pose(x, y, yaw + math.pi), 0.0 if arrival else TURNING_SECONDS))
        if corridor.lever and not (goals := [g for g in goals if corridor.spare(*g[0]) >= 0]):
            return None
        if free:
            return self._both_ways.plan(corridor, goals, direction, effort, rng)
        spin, ahead = None, float(route[min(2, len(route) - 1), 2])
        if abs(wrap(ahead - start.yaw)) > (SHARP if direction else ASKEW):
            spin = corridor.spin(start, ahead)
        if spin is not None:
            corridor, direction = self.corridor(start._replace(yaw=ahead), route), 0
        path = None
        if math.cos(ahead - corridor.start.yaw) > 0:
            # Dubins curves loop at the route's least kink, where these have cusps that are cut out.
            path = self._both_ways.plan(corridor, goals, direction, effort, rng)
        if path is None or (path.direction < 0).any():
            path = self._forwards.plan(corridor, goals, direction, effort, rng)
        return path if path is None or spin is None else Path(np.concatenate([spin, path.poses]))


def _spun(corridor: Corridor, path: Path | None, heading: Heading) -> Path | None:
    """Return a path with a last turn on the spot to a heading, if the robot can make one there."""
    spin = corridor.spin(path.pose(-1), heading.yaw) if path else None
    return None if path is None or spin is None else Path(np.concatenate([path.poses, spin]))
