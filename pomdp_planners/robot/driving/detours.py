"""This module bends a route round obstacles that the map lacks, and back on to it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner, Route, RoutePlanner
from pomdp_planners.robot.driving.window import SLACK, Window
from pomdp_planners.world.geometry import arc_lengths
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

BEYOND = 4.0  # m of route, past what is asked for, in which to rejoin it
FAR = 25.0  # m of route in which to rejoin it as a last resort
PAST = 0.8  # m behind an obstacle at which to rejoin
LOOKING = 1.0  # m from what shuts the way at which the robot waits, to see it well
APPROACH, LOOKED_AT = 0.4, 5.0  # m that are worth driving to get there, at least and at most
ASIDE = (1.5, 6.0)  # m that a detour may lead away: first try, and second
LOYALTY = 0.7  # the weight of time on the route against time off it, so that a detour is short


def clear_route(
    planner: RoutePlanner,
    position: Mixture,
    stage: int | None,
    length: float,
    clearance: LiveClearance,
    robot: RobotSpec,
) -> Route:
    """Return a planner's route, cleared for `length` m. Raise `PlannerError` if it is blocked.

    The top level knows of obstacles only by the room, and may see no way where furniture leaves one
    that winds between two rooms. Then the route for the bare map is rejoined wherever it can be.
    """
    if not len(clearance.points):
        return planner.route(position, length, stage)
    try:
        route = planner.route(position, length + BEYOND, stage)
        return _around_obstacles(route, clearance, robot, length)
    except PlannerError as error:
        if error.code != ErrorCode.BLOCKED:
            raise
    bare = PolicyRoutePlanner(planner.policy) if planner.policy else planner
    route = bare.route(position, FAR, None)
    route = replace(route, stages=[-1] * len(route.stages), revision=-1)
    return _around_obstacles(route, clearance, robot, math.inf, LOOKING if planner.policy else 0.25)


def _around_obstacles(
    route: Route, clearance: LiveClearance, robot: RobotSpec, length: float, short: float = math.inf
) -> Route:
    """A route that is shut nearby ends so far `short` of what shuts it, if that is some way off."""
    points, stages, free_until = route.points, route.stages, 1
    while True:
        along, blocked = arc_lengths(points), clearance.blocks(points, robot.clearance - SLACK)
        blocked[:free_until] = False
        if not blocked.any() or along[first := int(blocked.argmax())] > length + PAST:
            longer = float(along[-1] - arc_lengths(route.points)[-1]) / robot.max_speed
            seconds = route.seconds_to_goal + max(longer, 0.0)
            return replace(route, points=points, stages=stages, seconds_to_goal=seconds)
        leave = int(np.searchsorted(along, along[first] - 2 * PAST)) - 1
        leave = max(free_until - 1, leave if length < math.inf else 0)
        behind = along - np.maximum.accumulate(np.where(blocked, along, -np.inf))
        joinable = ~blocked & ((behind > PAST) | (along == along[-1]))
        joinable[:first] = False
        if blocked[-1] and length == math.inf and route.ends_at_goal:
            joinable[:] = False  # a way that ends before a covered goal is none
        found = _detour(points, leave, joinable, blocked, route.ends_at_goal, clearance, robot)
        if found is None and APPROACH < along[first] - short < LOOKED_AT:
            end = int(np.searchsorted(along, along[first] - short)) + 1
            return replace(route, points=points[:end], stages=stages[:end], is_shut=True)
        if found is None:
            x, y = points[first]
            message = f"obstacles that the map lacks shut the way at ({x:.2f}, {y:.2f})"
            raise PlannerError(message, ErrorCode.BLOCKED)
        detour, join = found
        points = np.vstack([points[: leave + 1], detour, points[join + 1 :]])
        stages = [*stages[: leave + 1], *[stages[leave]] * len(detour), *stages[join + 1 :]]
        free_until = leave + 1 + len(detour)


def _detour(
    points: Floats,
    leave: int,
    joinable: Mask,
    blocked: Mask,
    ends_at_goal: bool,
    clearance: LiveClearance,
    robot: RobotSpec,
) -> tuple[Floats, int] | None:
    """Return the quickest detour from one point to a `joinable` one, and that one's index."""
    along = arc_lengths(points)
    for aside in ASIDE:
        ahead = points[leave:]
        window = Window(ahead.min(axis=0) - aside, ahead.max(axis=0) + aside, clearance, robot)
        start, (rows, columns) = window.cells(points[leave]), window.cells(points)
        free = window.reachable(start)
        joins = np.flatnonzero(joinable & free[rows, columns])
        ends = list(zip(rows[joins], columns[joins], strict=True))
        if not ends and ends_at_goal:  # the goal itself may be covered
            misses = np.where(free, np.abs((window.places - points[-1]) @ (1, 1j)), np.inf)
            if misses.min() < 0.7 * robot.goal_tolerance:
                joins, ends = np.array([len(points) - 1]), [divmod(misses.argmin(), free.shape[1])]
        if ends:
            search = window.search(free)
            costs = search.find_costs([start], ends)[0][tuple(np.transpose(ends))]
            costs -= LOYALTY * along[joins] / robot.max_speed
            obstacles_left = blocked.sum() - np.cumsum(blocked)[joins]
            best = np.lexsort((costs, obstacles_left))[0]
            return window.way(search, ends[best]), int(joins[best])
    return None
