"""This module plans a leg: a car's path along a route (Grady et al. 2015, Algorithm 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pomdp_planners.motion.corridor import CUSP_SECONDS, TURNING_RESERVE, Corridor
from pomdp_planners.motion.curves import Curves
from pomdp_planners.motion.path import Path
from pomdp_planners.motion.trrt import Trrt
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

SHORTER_LEGS = (1.0, 0.5, 0.25)
TURNING_SECONDS = 4.0  # what a leg that ends facing backwards leaves to be done later
SKIP = 6  # a shortcut passes over fewer vertices than this
ATTEMPTS = 3


@dataclass(frozen=True, kw_only=True)
class PlannerOptions(Options):
    """These options say how far ahead each leg is planned, and how long TRRT searches."""

    leg_length: float = option(2.5, "How far along the route each path is planned, m", 0.5, 20)
    iterations: int = option(150, "TRRT's iterations in one search", 1, 100_000)


class _Candidate(NamedTuple):
    seconds: float
    poses: tuple[Pose, ...]


class LegPlanner:
    """A `LegPlanner` plans paths clear of the map and `clearance.points`. It is not thread-safe.

    Set `blind_reverse` to the metres that one stroke may reverse while the rear is unseen.
    """

    def __init__(
        self, clearance: Clearance, robot: RobotSpec, options: PlannerOptions | None = None
    ) -> None:
        self.clearance = LiveClearance(clearance, robot)
        self.robot, options = robot, options or PlannerOptions()
        self._iterations = options.iterations
        self._curves = Curves(TURNING_RESERVE * robot.turning_radius)
        self._trrt = Trrt(self._curves)
        self.leg_length = max(options.leg_length, 5 * robot.turning_radius)
        self.blind_reverse = math.inf

    def plan(
        self,
        start: Pose,
        route: Floats,
        rng: np.random.Generator,
        *,
        direction: int = 0,
        ends_at_goal: bool = False,
        effort: int = 1,
    ) -> Path | None:
        """Return a path from `start` to a pose of `route` (n, 3), as far along as it can.

        `direction` is the one in which the robot will reach `start`, or 0 if it stands there.
        """
        along = arc_lengths(route)
        ends = [int(np.searchsorted(along, share * self.leg_length)) for share in SHORTER_LEGS]
        if ends_at_goal and along[-1] < 1.3 * self.leg_length:  # avoid a very short last leg
            ends.insert(0, len(route) - 1)
        facing_away = math.cos(start.yaw - route[min(3, len(route) - 1), 2]) < 0.3
        for end in dict.fromkeys(min(end, len(route) - 1) for end in ends):
            corridor = Corridor(self.clearance, self.robot, start, route[: end + 1])
            x, y, yaw = route[end].tolist()
            later = 0.0 if ends_at_goal and end == len(route) - 1 else TURNING_SECONDS
            goals = [(Pose(x, y, yaw), 0.0), (Pose(x, y, yaw + math.pi), later)]
            candidates = [
                _Candidate(found.seconds + extra, found.poses)
                for goal, extra in goals[: 2 if facing_away or effort > 1 else 1]
                if (found := self._search(corridor, goal, direction, effort, rng))
            ]
            if candidates:
                pairs = pairwise(min(candidates).poses)
                path = Path(np.concatenate([self._curves.between(a, b).poses for a, b in pairs]))
                return path if path.length > 0 else None
        return None

    def _search(
        self, corridor: Corridor, goal: Pose, direction: int, effort: int, rng: np.random.Generator
    ) -> _Candidate | None:
        """Search again while the best candidate is much slower than the route itself."""
        line = Path(corridor.route)
        good, best = 1.15 * corridor.seconds(line) + 0.5, None
        for attempt in range(ATTEMPTS):
            vertices = self._trrt.search(
                corridor, goal, effort * self._iterations, rng, scattered=attempt > 0
            )
            if vertices is None:
                break
            found = self._shortcut(corridor, vertices, direction)
            best = min(best or found, found)
            if best.seconds < good:
                break
        return best

    def _shortcut(self, corridor: Corridor, vertices: list[Pose], direction: int) -> _Candidate:
        """Find the quickest path through some of the vertices, by dynamic programming."""
        candidates: list[dict[int, _Candidate]] = [{} for _ in vertices]  # by direction of arrival
        candidates[0][direction] = _Candidate(0.0, (vertices[0],))
        for last in range(1, len(vertices)):
            for first in range(max(0, last - SKIP), last):
                a, b = vertices[first], vertices[last]
                if first < last - 1 and not self._curves.is_clear(a, b, corridor.spare):
                    continue
                curve = self._curves.between(a, b, corridor.turning_radius / 4)
                seconds = corridor.seconds(curve)
                for arrival, found in candidates[first].items():
                    leaving, ending = curve.direction[[0, -1]] if curve.length else [arrival] * 2
                    total = found.seconds + seconds + CUSP_SECONDS * (arrival == -leaving != 0)
                    longer = _Candidate(total, (*found.poses, b))
                    candidates[last][ending] = min(candidates[last].get(ending, longer), longer)
        return min(candidates[-1].values())
