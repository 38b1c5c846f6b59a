"""This module is one replanning cycle: get a route, and find a leg along it or a recovery."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.path import Path
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.motion.recovery import move_clear, multi_point_turn
from pomdp_planners.motion.route import smooth_route
from pomdp_planners.robot.driving.detours import BEYOND, around_obstacles
from pomdp_planners.robot.driving.route_planners import Route, RoutePlanner
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.geometry import Pose, wrap

LOOKAHEAD = 1.6  # legs' lengths of route: a leg's last heading depends on what follows it
RECOVERY_EFFORT = 6
ASKEW = 0.5  # rad off the route, from which a base turns on the spot if it can


@dataclass(frozen=True, eq=False)
class Request:
    """A `Request` asks for a leg from `start`, where the belief over the position is `position`."""

    start: Pose
    position: Mixture
    direction: int = 0  # in which it arrives; 0 if it stands there
    stage: int | None = None
    failures: int = 0  # of the requests just before


def position_at(start: Pose, belief: PoseBelief) -> Mixture:
    """Return the belief over the position, once its first hypothesis has got to `start`."""
    weights, poses, covariances = map(np.array, zip(*belief.hypotheses, strict=True))
    means = poses[:, :2] - poses[0, :2] + start[:2]
    return Mixture._of(Stack(weights + 1e-12, means, covariances[:, :2, :2]).take(None))


@dataclass(frozen=True, eq=False)
class Leg:
    """A `Leg` answers a request. Its path ends on the route if `on_route`, or is a recovery."""

    route: Route
    path: Path | None
    on_route: bool
    computing_seconds: float


def plan_leg(
    route_planner: RoutePlanner, planner: LegPlanner, request: Request, rng: np.random.Generator
) -> Leg:
    """Plan a leg. After failures, search harder, and then turn round or move clear by turns."""
    began = time.perf_counter()
    length = LOOKAHEAD * planner.leg_length
    clearance, robot = planner.clearance, planner.robot
    if len(clearance.points):
        route = route_planner.route(request.position, length + BEYOND, request.stage)
        route = around_obstacles(route, clearance, robot, length)
    else:
        route = route_planner.route(request.position, length, request.stage)
    poses, start = smooth_route(route.points, clearance, robot), request.start
    heading = float(poses[min(2, len(poses) - 1), 2])
    if robot.differential and not request.direction and abs(wrap(heading - start.yaw)) > ASKEW:
        start = start._replace(yaw=heading)  # the follower turns there first
    path = planner.plan(
        start,
        poses,
        rng,
        direction=request.direction,
        ends_at_goal=route.ends_at_goal,
        effort=RECOVERY_EFFORT if request.failures else 1,
    )
    on_route = path is not None
    if request.failures and not on_route:
        corridor = Corridor(clearance, robot, request.start, poses)
        path = multi_point_turn(corridor) if request.failures % 2 else None
        path = path or move_clear(corridor, rng)
    return Leg(route, path, on_route, time.perf_counter() - began)
