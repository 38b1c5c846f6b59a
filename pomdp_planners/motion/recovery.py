"""This module holds the recoveries: short manoeuvres for when no path is found."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.path import Path
from pomdp_planners.world.geometry import Pose, wrap

STEP = 0.005  # metres
MAX_STROKES = 24


def multi_point_turn(corridor: Corridor) -> Path | None:
    """Line up with the route, either way round, by a multi-point turn in the free space."""
    poses, route = [corridor.start], corridor.route
    turn = wrap(2 * (route[0, 2] - corridor.start.yaw)) / 2
    curvature, left = math.copysign(1 / corridor.turning_radius, turn), abs(turn)
    for _ in range(MAX_STROKES):
        length = left * corridor.turning_radius
        arcs = [_arc(corridor, poses[-1], sign, sign * curvature, length) for sign in (1, -1)]
        if not (stroke := max(arcs, key=len)):
            break
        poses += stroke
        left -= len(stroke) * STEP / corridor.turning_radius
    return _path(poses)


def move_clear(corridor: Corridor, rng: np.random.Generator) -> Path | None:
    """Return the arc, of a few random ones, that ends with the most clearance."""
    start, tightest = corridor.start, 1 / corridor.turning_radius
    arcs = [
        _arc(corridor, start, sign, rng.uniform(-1, 1) * tightest, rng.uniform(0.3, 1.5) / tightest)
        for sign in (1, -1) * 6
    ]
    best = max(filter(None, arcs), key=lambda arc: corridor.spare(*arc[-1][:2]), default=[])
    return _path([start, *best])


def _arc(corridor: Corridor, start: Pose, sign: int, curvature: float, length: float) -> list[Pose]:
    """Return the poses of an arc, up to its length or to the first obstacle."""
    poses = []
    for step in range(1, int(length / STEP) + 1):
        pose = start.advance(sign * step * STEP, sign * step * STEP * curvature)
        if corridor.spare(pose.x, pose.y) < 0:
            break
        poses.append(pose)
    return poses


def _path(poses: list[Pose]) -> Path | None:
    return Path(np.array(poses)) if len(poses) > 4 else None
