"""This module finds manoeuvres by hybrid A*, where TRRT's curves do not fit or are slow.

It follows Dolgov, Thrun, Montemerlo and Diebel (2008), "Practical Search Techniques in Path
Planning for Autonomous Driving", with the route as its heuristic. Its moves are short arcs and
turns on the spot, so it can bound each reversing stroke. It ends near its goal, not exactly on it,
and its work is bounded, so it may miss a way that exists.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.motion import hybrid_search as hybrid
from pomdp_planners.motion.arrival import Arrival
from pomdp_planners.motion.corridor import CUSP_SECONDS, SPIN_SECONDS, SPIN_STEP, Corridor
from pomdp_planners.motion.path import SPACING, Path
from pomdp_planners.motion.profile import SPINNING
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.geometry import Pose, arc_lengths, wrap

COARSE, FINE = 0.15, 0.06  # m of one move
STEERING = (0.0, 0.3, -0.3, 1.0, -1.0)  # shares of the tightest curvature
STEERING_SECONDS = 0.15  # for a change from straight to the tightest turn, against weaving
TURNING_SECONDS = 4.0  # what a leg that ends facing backwards leaves to be done later
ON_ROUTE, ALONG_ROUTE = 0.2, 0.35  # m and rad: how near its last pose a leg ends


class Manoeuvre(NamedTuple):
    """A `Manoeuvre` is a path, or else None and the pose that the search got furthest to."""

    path: Path | None
    furthest: Pose


def find_manoeuvre(
    corridor: Corridor, direction: int, arrival: Arrival | None, step: float, size: int
) -> Manoeuvre:
    """Search among `size` poses, `step` metres apart, for a way to the end of the corridor's route.

    The robot comes to the start in `direction`. With no `arrival`, it is to drive on from the end.
    """
    moves, start = _moves(corridor, step), corridor.start
    rules = _rules(corridor, arrival, step)
    nodes = np.empty((size, hybrid.PARENT + 1))
    room = float(body_clearance(corridor.clearance, corridor.robot, start))
    backed = rules.stroke if direction < 0 and math.isfinite(rules.stroke) else 0.0
    nodes[0] = *start, 0.0, 0.0, room, 0.0, backed, len(moves), 0
    end, furthest = hybrid.search(
        corridor.clearance.field,
        corridor.robot.body.corners,
        _guide(corridor, arrival, rules.per_radian),
        moves,
        _switches(corridor, moves, direction),
        rules,
        nodes,
        np.empty(size, np.int64),
        np.zeros(size + 1 + size // 2, np.int64),
    )
    path = _trace(nodes, moves, end) if end >= 0 else None
    return Manoeuvre(path, Pose(*nodes[furthest, :3].tolist()))


def _moves(corridor: Corridor, step: float) -> Floats:
    """Return each move's signed length, turn and seconds (m, 3)."""
    robot, moves = corridor.robot, []
    strokes = [(step, step / robot.max_speed)]
    if limit := corridor.stroke:
        back = step if limit == math.inf else limit / math.ceil(limit / step)
        strokes.append((-back, (1 + corridor.reversing) * back / robot.reverse_speed))
    for length, seconds in strokes:
        tightest = min(abs(length) / corridor.turning_radius, 0.6)
        moves += [(length, math.copysign(tightest, length) * share, seconds) for share in STEERING]
    if robot.differential:
        turn = math.tau / hybrid.HEADINGS * (2 if step > FINE else 1)
        rate = min(SPINNING * robot.max_turn_rate, robot.max_speed / (corridor.lever + 1e-9))
        moves += [(0.0, turn, turn / rate), (0.0, -turn, turn / rate)]
    return np.array(moves)


def _switches(corridor: Corridor, moves: Floats, direction: int) -> Floats:
    """Return the seconds (m + 1, m) that are lost between two moves, and last at the start."""
    signs, turns = np.sign(moves[:, 0]), moves[:, 1] / np.abs(moves[:, 1]).max()
    before = np.append(signs, direction)[:, None]
    steering = STEERING_SECONDS * np.abs(np.append(turns, 0)[:, None] - turns)
    stop = np.where(before * signs, CUSP_SECONDS, SPIN_SECONDS)
    seconds = np.where(before == signs, steering, stop)
    seconds[:-1][(before[:-1] == 0) & (signs == 0) & (turns[:, None] != turns)] = math.inf
    seconds[-1] *= bool(direction)
    return seconds


def _rules(corridor: Corridor, arrival: Arrival | None, step: float) -> hybrid.Rules:
    robot, free = corridor.robot, corridor.stroke == math.inf
    x, y, yaw = corridor.route[-1].tolist()
    reach, tolerance = max(ON_ROUTE, robot.radius / 2), ALONG_ROUTE
    if arrival:
        x, y, reach, heading = arrival
        yaw, tolerance = (heading.yaw, heading.tolerance / 2) if heading else (0.0, math.pi)
    spinning = robot.differential and not corridor.lever
    later = TURNING_SECONDS * (1 + corridor.reversing) * corridor.slower
    turning = max(corridor.turning_radius, corridor.lever) / robot.max_speed
    rules = hybrid.Rules(
        radius=robot.radius,
        lever=corridor.lever,
        needed=corridor.needed,
        needed_at_start=corridor.needed_at_start,
        leaving=corridor.leaving,
        comfort=robot.comfort,
        stroke=corridor.stroke + 1e-9,
        cell=step / 1.5,
        per_metre=1.5 / robot.max_speed,
        per_radian=1 / (SPINNING * robot.max_turn_rate) if spinning else 1.5 * turning,
        backwards=TURNING_SECONDS / 2 if free else math.inf,
        last_reversed=math.inf if arrival or free else 0.0,
        x=x,
        y=y,
        yaw=yaw,
        reach=reach,
        tolerance=tolerance,
        end_backwards=later if free and not arrival else math.inf,
        per_miss=(8.0 if arrival else 2.0) / robot.max_speed,
    )
    return hybrid.Rules(*map(float, rules))


def _guide(corridor: Corridor, arrival: Arrival | None, per_radian: float) -> Floats:
    """Return close poses of the route with the seconds left (n, 4); a yaw of NaN is any."""
    route, along = corridor.route, arc_lengths(corridor.route)
    ticks = np.linspace(0, along[-1], math.ceil(along[-1] / FINE) + 2)
    columns = route[:, 0], route[:, 1], np.unwrap(route[:, 2])
    poses = np.column_stack([np.interp(ticks, along, column) for column in columns])
    speeds = corridor.robot.speed_at(corridor.clearance.of(poses[:, :2]))
    left = np.append(np.cumsum((np.diff(ticks) / speeds[1:])[::-1])[::-1], 0.0)
    if arrival:
        last, yaw = along[-1] - ticks <= arrival.reach, math.nan
        if arrival.heading:
            yaw = arrival.heading.yaw
            left[~last] += per_radian * abs(wrap(yaw - poses[max(last.argmax() - 1, 0), 2]))
        poses[last, 2] = yaw
    return np.column_stack([poses, left])


def _trace(nodes: Floats, moves: Floats, end: int) -> Path:
    """Return the path from the first node to this one."""
    poses = []
    while end:
        distance, turn, _ = moves[int(nodes[end, hybrid.MOVE])].tolist()
        end = int(nodes[end, hybrid.PARENT])
        start = Pose(*nodes[end, :3].tolist())
        count = math.ceil(abs(distance) / SPACING if distance else abs(turn) / SPIN_STEP)
        poses += [
            start.advance(i / count * distance, i / count * turn) for i in range(count, 0, -1)
        ]
    return Path(np.array([nodes[0, :3], *reversed(poses)]))
