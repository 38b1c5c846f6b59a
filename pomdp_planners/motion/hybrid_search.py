"""This module holds the compiled loop of hybrid A*; `manoeuvres` sets it up."""

from __future__ import annotations

import math
from typing import NamedTuple

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.body_clearance import pose_clearance
from pomdp_planners.world.clearance import Field

# The columns of the nodes. AHEAD is the length of a forward stroke so far, and REVERSED the metres
# backwards since one of at least RENEWING, so that shuffling does not get round a stroke's limit.
X, Y, YAW, SECONDS, PRIORITY, ROOM, AHEAD, REVERSED, MOVE, PARENT = range(10)
RENEWING = 0.14  # m
DISTANCE, TURN, DURATION = range(3)  # of the moves
LEFT = 3  # of the guide, after a pose: the seconds that are left from there
GREED = 1.5  # the weight of the heuristic
HEADINGS = 72
LEAST_SWEEP = 0.012  # m that the body moves between two checks
POLISH = 1500  # expansions for a better end, after the first


class Rules(NamedTuple):
    """`Rules` are the numbers of one search. `Corridor` explains those that it shares."""

    radius: float
    lever: float
    needed: float
    needed_at_start: float
    leaving: float
    comfort: float
    stroke: float
    cell: float  # m: of the poses in one cell, heading and direction, only one is expanded
    per_metre: float  # the heuristic's seconds for being off the guide
    per_radian: float  # and askew of it
    backwards: float  # seconds for facing against the guide; infinite if that is no way to go on
    last_reversed: float  # the most that REVERSED may be at the end
    x: float  # the end is within `reach` of this place, and within `tolerance` of this yaw
    y: float
    yaw: float
    reach: float
    tolerance: float
    end_backwards: float  # seconds for ending the other way round
    per_miss: float  # seconds for each metre of the reach that is used


@kernel
def search(
    field: Field,
    corners: Floats,
    guide: Floats,
    moves: Floats,
    switches: Floats,
    rules: Rules,
    nodes: Floats,
    heap: Ints,
    closed: Ints,
) -> tuple[int, int]:
    """Grow `nodes` from its first row; return the best end or -1, and the node that got furthest.

    `switches` (m + 1, m) holds the seconds lost between two moves, and last those at the start.
    `heap` is as long as `nodes`. `closed` is a hash table of zeros, which is longer.
    """
    count, queued, end, furthest, polish = 1, 1, -1, 0, POLISH
    best = least_left = math.inf
    heap[0] = 0
    while queued and polish and count + len(moves) <= len(nodes):
        at, queued = _pop(heap, queued, nodes), queued - 1
        x, y, yaw, last = nodes[at, X], nodes[at, Y], nodes[at, YAW], int(nodes[at, MOVE])
        if at and _visit(closed, x, y, yaw, moves[last, DISTANCE], rules.cell, True):
            continue
        if nodes[at, PRIORITY] > best:
            break
        polish -= end >= 0
        left = nodes[at, PRIORITY] - nodes[at, SECONDS]
        if at and left < least_left:
            furthest, least_left = at, left
        for move in range(len(moves)):
            distance, turn = moves[move, DISTANCE], moves[move, TURN]
            ahead = nodes[at, AHEAD] + distance if distance >= 0 else 0.0
            backed = 0.0 if ahead >= RENEWING else nodes[at, REVERSED] - min(distance, 0.0)
            east, north, facing = _advance(x, y, yaw, distance, turn)
            if backed > rules.stroke and distance < 0:
                continue
            if _visit(closed, east, north, facing, distance, rules.cell, False):
                continue
            room = _sweep(field, corners, rules, nodes, at, distance, turn)
            if room < 0:
                continue
            pace = min(max((room - rules.radius) / (rules.comfort - rules.radius), 0.25), 1.0)
            slowed = moves[move, DURATION] / (pace if distance or rules.lever else 1.0)
            seconds = nodes[at, SECONDS] + slowed + switches[last, move]
            nodes[count, X], nodes[count, Y], nodes[count, YAW] = east, north, facing
            nodes[count, SECONDS], nodes[count, ROOM], nodes[count, AHEAD] = seconds, room, ahead
            nodes[count, PRIORITY] = seconds + GREED * _estimate(guide, rules, east, north, facing)
            nodes[count, REVERSED], nodes[count, MOVE], nodes[count, PARENT] = backed, move, at
            total = seconds + _ending(rules, east, north, facing)
            if total < best and backed <= rules.last_reversed:
                end, best = count, total
            _push(heap, queued, nodes, count)
            count, queued = count + 1, queued + 1
    return end, furthest


@kernel
def _advance(
    x: float, y: float, yaw: float, distance: float, turn: float
) -> tuple[float, float, float]:
    half = turn / 2
    chord = distance * (math.sin(half) / half if abs(half) > 1e-9 else 1.0)
    return x + chord * math.cos(yaw + half), y + chord * math.sin(yaw + half), yaw + turn


@kernel
def _askew(yaw: float, other: float) -> float:
    return abs((yaw - other + math.pi) % math.tau - math.pi)


@kernel
def _sweep(
    field: Field,
    corners: Floats,
    rules: Rules,
    nodes: Floats,
    at: int,
    distance: float,
    turn: float,
) -> float:
    """Return the body's clearance after a move from a node, or -1 if it is too little anywhere."""
    sweep = abs(distance) + rules.lever * abs(turn) + 1e-9
    share, room = 0.0, nodes[at, ROOM]
    while share < 1:
        share = min(share + max(room - rules.needed, LEAST_SWEEP) / sweep, 1.0)
        x, y, yaw = _advance(
            nodes[at, X], nodes[at, Y], nodes[at, YAW], share * distance, share * turn
        )
        room = pose_clearance(field, corners, rules.radius, x, y, yaw)
        leaving = (x - nodes[0, X]) ** 2 + (y - nodes[0, Y]) ** 2 < rules.leaving**2
        if room < (rules.needed_at_start if leaving else rules.needed):
            return -1.0
    return room


@kernel
def _estimate(guide: Floats, rules: Rules, x: float, y: float, yaw: float) -> float:
    """Return the seconds to get on to the guide at its nearest pose, and along it to the end."""
    nearest, least = 0, math.inf
    for i in range(len(guide)):
        squared = (guide[i, X] - x) ** 2 + (guide[i, Y] - y) ** 2
        if squared <= least:
            nearest, least = i, squared
    turning = 0.0
    if not math.isnan(guide[nearest, YAW]):
        askew = _askew(yaw, guide[nearest, YAW])
        against = rules.per_radian * (math.pi - askew) + rules.backwards
        turning = min(rules.per_radian * askew, against)
    return guide[nearest, LEFT] + rules.per_metre * math.sqrt(least) + turning


@kernel
def _ending(rules: Rules, x: float, y: float, yaw: float) -> float:
    """Return the seconds that it costs to end at a pose, which are infinite unless it is an end."""
    miss, askew = math.sqrt((x - rules.x) ** 2 + (y - rules.y) ** 2), _askew(yaw, rules.yaw)
    if miss > rules.reach:
        return math.inf
    if rules.tolerance >= math.pi:
        return rules.per_miss * miss
    if askew <= rules.tolerance:
        return rules.per_miss * miss + 2 * rules.per_radian * askew
    if math.pi - askew <= rules.tolerance:
        return rules.per_miss * miss + rules.end_backwards
    return math.inf


@kernel
def _visit(
    closed: Ints, x: float, y: float, yaw: float, distance: float, cell: float, mark: bool
) -> bool:
    """Say whether a pose's cell is closed, and close it if `mark`."""
    column, row = math.floor(x / cell) & 0xFFF, math.floor(y / cell) & 0xFFF
    heading = math.floor(yaw / math.tau * HEADINGS + 0.5) % HEADINGS
    key = (((column << 12) + row) * HEADINGS + heading) * 4 + 2 + (distance > 0) - (distance < 0)
    slot = key * 40503 % len(closed)
    while closed[slot]:
        if closed[slot] == key:
            return True
        slot = (slot + 1) % len(closed)
    if mark:
        closed[slot] = key
    return False


@kernel
def _push(heap: Ints, size: int, nodes: Floats, node: int) -> None:
    while size and nodes[heap[(size - 1) // 2], PRIORITY] > nodes[node, PRIORITY]:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = node


@kernel
def _pop(heap: Ints, size: int, nodes: Floats) -> int:
    first, last, hole = heap[0], heap[size - 1], 0
    while 2 * hole + 2 < size:
        child = 2 * hole + 1
        if child + 2 < size and nodes[heap[child + 1], PRIORITY] < nodes[heap[child], PRIORITY]:
            child += 1
        if nodes[heap[child], PRIORITY] >= nodes[last, PRIORITY]:
            break
        heap[hole], hole = heap[child], child
    heap[hole] = last
    return first
