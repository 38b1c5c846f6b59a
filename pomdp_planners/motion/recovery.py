"""This module holds the recoveries: short manoeuvres for when no path is found."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.path import Path
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.geometry import Pose, wrap

STEP = 0.005  # metres
MAX_STROKES = 24
PEELING_STEP, PEELED = 0.04, 0.15  # m of one arc; and rad turned away from a wall that is enough
PEELING = (0.16, 0.08, 0.04, 0.02, 0.01, 0.005, 0.0)  # curvatures, times the body's reach


def multi_point_turn(corridor: Corridor) -> Path | None:
    """Line up with the route, on the spot or by a multi-point turn in the free space.

    A car that may reverse freely lines up either way round.
    """
    poses, route = [corridor.start], corridor.route
    if (spin := corridor.spin(corridor.start, route[0, 2])) is not None:
        return Path(spin) if len(spin) > 4 else None
    if not corridor.stroke:
        return None
    ways = 2 if corridor.stroke == math.inf else 1
    turn, last = wrap(ways * (route[0, 2] - corridor.start.yaw)) / ways, 0
    curvature, left = math.copysign(1 / corridor.turning_radius, turn), abs(turn)
    for _ in range(MAX_STROKES):
        length = left * corridor.turning_radius
        signs = (-last,) if last else (1, -1)
        arcs = {sign: _arc(corridor, poses[-1], sign, sign * curvature, length) for sign in signs}
        last, stroke = max(arcs.items(), key=lambda item: len(item[1]))
        if not stroke:
            break
        poses += stroke
        left -= len(stroke) * STEP / corridor.turning_radius
    return _path(poses)


def move_clear(corridor: Corridor, rng: np.random.Generator) -> Path | None:
    """Return the arc, of a few random ones, that ends with the most clearance.

    A base that can turn on the spot may also do that, and then drive straight. A polygon may peel
    off a wall.
    """
    start, tightest = corridor.start, 1 / corridor.turning_radius

    def room_after(way: list[Pose]) -> float:
        return float(body_clearance(corridor.clearance, corridor.robot, way[-1]))

    arcs = [
        _arc(corridor, start, sign, rng.uniform(-1, 1) * tightest, rng.uniform(0.3, 1.5) / tightest)
        for sign in (1, -1) * 6
    ]
    ways = [[start, *arc] for arc in arcs if arc]
    if corridor.lever:
        ways += [_peel_off(corridor, sign, side) for sign in (1, -1) for side in (1, -1)]
    for yaw in rng.uniform(-math.pi, math.pi, 6 * corridor.robot.differential).tolist():
        if (spin := corridor.spin(start, yaw)) is not None:
            line = _arc(corridor, start._replace(yaw=yaw), 1, 0.0, 2 * corridor.robot.radius)
            ways.append([*map(Pose._make, spin.tolist()), *line])
    if not (corridor.stroke or corridor.robot.differential):  # it could never come back
        ways = [way for way in ways if room_after(way) > room_after([start])]
    return _path(max(ways, key=room_after, default=[]))


def _peel_off(corridor: Corridor, sign: int, side: int) -> list[Pose]:
    """Return the poses of a turn to one side that tightens as the tail gets room, and a line."""
    poses, reach = (
        [corridor.start],
        min(3 * corridor.lever, corridor.stroke if sign < 0 else math.inf),
    )
    tightest = 1 / corridor.turning_radius
    for _ in range(int(reach / PEELING_STEP)):
        turned = abs(wrap(poses[-1].yaw - corridor.start.yaw))
        for share in PEELING if turned < PEELED else (0.0,):
            arc = _arc(
                corridor,
                poses[-1],
                sign,
                side * min(share / corridor.lever, tightest),
                PEELING_STEP,
            )
            if len(arc) == int(PEELING_STEP / STEP):
                poses += arc
                break
        else:
            break
    return poses


def _arc(corridor: Corridor, start: Pose, sign: int, curvature: float, length: float) -> list[Pose]:
    """Return the poses of an arc, up to its length, the limit on reversing or an obstacle."""
    poses, length = [], length if sign > 0 else min(length, corridor.stroke)
    for step in range(1, int(length / STEP) + 1):
        pose = start.advance(sign * step * STEP, sign * step * STEP * curvature)
        if corridor.spare(*pose) < 0:
            break
        poses.append(pose)
    return poses


def _path(poses: list[Pose]) -> Path | None:
    return Path(np.array(poses)) if len(poses) > 4 else None
