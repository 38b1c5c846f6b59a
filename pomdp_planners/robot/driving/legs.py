"""This module is one replanning cycle: get a route, and find a leg along it or a recovery."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.motion.arrival import Arrival
from pomdp_planners.motion.path import Path
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.motion.recovery import move_clear, multi_point_turn
from pomdp_planners.motion.route import smooth_route
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.detours import clear_route
from pomdp_planners.robot.driving.lay_bys import route_to_lay_by
from pomdp_planners.robot.driving.route_planners import Route, RoutePlanner
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.geometry import Pose

LOOKAHEAD = 1.6  # legs' lengths of route: a leg's last heading depends on what follows it
RECOVERY_EFFORT = 6
NEIGHBOURS = 1.0  # m within which other hypotheses enter the subtasks' belief


@dataclass(frozen=True, eq=False)
class Request:
    """A `Request` asks for a leg from `start`, where the belief over the position is `position`."""

    start: Pose
    position: Mixture
    direction: int = 0  # in which it arrives; 0 if it stands there
    stage: int | None = None
    failures: int = 0  # of the requests just before
    arrival: Arrival | None = None  # how the drive is to end, if it has a goal
    there: bool = False  # it stands at the goal, and lacks only the heading
    make_way: tuple[Floats, Floats] | None = None  # for people at these places, on this way
    belief: PoseBelief | None = None  # the tracker's, with the hypothesis that is driven by first
    course: Floats | None = None  # the poses that lead to `start`, if the robot is not there yet


def position_at(start: Pose, belief: PoseBelief) -> Mixture:
    """Return the belief near the first hypothesis, once that has got to `start`."""
    near = (h for h in belief.hypotheses if math.dist(h.pose[:2], belief.pose[:2]) < NEIGHBOURS)
    weights, poses, covariances = map(np.array, zip(*near, strict=True))
    means = poses[:, :2] - poses[0, :2] + start[:2]
    return Mixture._of(Stack(weights + 1e-12, means, covariances[:, :2, :2]).take(None))


@dataclass(frozen=True, eq=False)
class Leg:
    """A `Leg` answers a request. Its path ends on the route if `on_route`, or is a recovery.

    It `arrives` if no leg need follow. `obstacle` may say why there is no path on the route.
    """

    route: Route
    path: Path | None
    on_route: bool
    computing_seconds: float
    arrives: bool = False
    obstacle: str = ""
    stuck_at: Pose | None = None  # the furthest pose of a search that failed


def plan_leg(
    route_planner: RoutePlanner, planner: LegPlanner, request: Request, rng: np.random.Generator
) -> Leg:
    """Plan a leg. After failures, search harder, and then turn round or move clear by turns."""
    began = time.perf_counter()
    length = LOOKAHEAD * planner.leg_length
    clearance, robot = planner.clearance, planner.robot
    if request.make_way is not None:
        return _to_lay_by(planner, request, *request.make_way, rng)
    if request.there and request.arrival:
        route = Route(np.array([request.start[:2], request.arrival[:2]]), [0, 0], True, 0.0)
        path = planner.turn(request.start, request.arrival, rng)
        return Leg(route, path, True, time.perf_counter() - began, arrives=True)
    if request.belief:
        course = np.array([request.start]) if request.course is None else request.course
        route_planner.attend(request.belief, course)
    route = clear_route(route_planner, request.position, request.stage, length, clearance, robot)
    poses, direction = smooth_route(route.points, clearance, robot), request.direction
    if request.failures % 2 and 0 < planner.corridor(request.start, poses).stroke < math.inf:
        direction = -1  # it may have been stopped for reversing too far, so it sets off forwards
    arrival = request.arrival
    if route.view is not None and not (route.is_shut or request.failures):
        poses, arrival = planner.aim(request.start, poses, route.view, direction)
    path = planner.plan(
        request.start,
        poses,
        rng,
        direction=direction,
        arrival=None if route.is_shut else arrival,
        ends_at_goal=route.ends_at_goal or route.is_shut,
        effort=RECOVERY_EFFORT if request.failures else 1,
    )
    on_route = path is not None
    if request.failures and not on_route:
        corridor = planner.corridor(request.start, poses)
        path = multi_point_turn(corridor) if request.failures % 2 and not corridor.grazing else None
        path = path or move_clear(corridor, rng)
    seconds = time.perf_counter() - began
    arrives = on_route and planner.arrives
    return Leg(route, path, on_route, seconds, arrives, _obstacle(planner), planner.stuck_at)


def _to_lay_by(
    planner: LegPlanner, request: Request, people: Floats, way: Floats, rng: np.random.Generator
) -> Leg:
    """Return a leg towards where people can pass. It has no path if there is nowhere better."""
    began, place, path = time.perf_counter(), np.array(request.start[:2]), None
    if route := route_to_lay_by(place, people, way, planner.clearance, planner.robot):
        poses = smooth_route(route.points, planner.clearance, planner.robot)
        path = planner.plan(request.start, poses, rng, ends_at_goal=True)
    route = route or Route(place[None], [-1], True, 0.0)
    return Leg(route, path, True, time.perf_counter() - began, arrives=True)


def _obstacle(planner: LegPlanner) -> str:
    """Say which of the robot's limits kept the newest search from the route, and where."""
    if (place := planner.stuck_at) is None:
        return ""
    robot = planner.robot
    who = "the robot" if robot.body.is_disc else "the robot's footprint"
    text = f"{who} has no room to turn or pass at ({place.x:.2f}, {place.y:.2f})"
    if not robot.reverse_speed:
        return f"{text} without reversing"
    if planner.blind_reverse < math.inf and not robot.differential:
        return f"{text} without reversing further than its laser allows"
    return text
