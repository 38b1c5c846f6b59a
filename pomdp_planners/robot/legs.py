"""One replanning cycle: ask the guide for a route, and find a leg along it or a recovery."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from pomdp_planners.arrays import Floats
from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.path import Path
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.motion.recovery import move_clear, turn_in_strokes
from pomdp_planners.motion.route import smooth_route
from pomdp_planners.robot.guides import Guide, Route
from pomdp_planners.world.geometry import Pose

LOOKAHEAD = 1.6  # legs' lengths of route: a leg's last heading depends on what follows it
RECOVERY_EFFORT = 6


@dataclass(frozen=True, eq=False)
class Request:
    """Plan from `start`, where the robot's position is believed to be N(`mean`, `covariance`)."""

    start: Pose
    mean: Floats
    covariance: Floats
    direction: int = 0  # in which it arrives; 0 if it stands there
    stage: int | None = None
    failures: int = 0  # of the requests just before


@dataclass(frozen=True, eq=False)
class Leg:
    """The answer. A path that is `on_route` ends on the route; any other is a recovery."""

    route: Route
    path: Path | None
    on_route: bool
    computing_seconds: float


def plan_leg(guide: Guide, planner: LegPlanner, request: Request, rng: np.random.Generator) -> Leg:
    """After failures it takes turns at searching harder, turning on the spot and moving clear."""
    began = time.perf_counter()
    length = LOOKAHEAD * planner.leg_length
    route = guide.route(request.mean, request.covariance, length, request.stage)
    poses = smooth_route(route.points, planner.clearance, planner.robot)
    path = planner.plan(
        request.start,
        poses,
        rng,
        direction=request.direction,
        ends_at_goal=route.ends_at_goal,
        effort=RECOVERY_EFFORT if request.failures else 1,
    )
    on_route = path is not None
    if request.failures and not on_route:
        corridor = Corridor(planner.clearance, planner.robot, request.start, poses)
        path = turn_in_strokes(corridor) if request.failures % 2 else None
        path = path or move_clear(corridor, rng)
    return Leg(route, path, on_route, time.perf_counter() - began)
