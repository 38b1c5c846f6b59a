"""This module bends a route round obstacles that the map lacks, and back on to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.route_planners import Route
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

BEYOND = 4.0  # m of route, past what is asked for, in which to rejoin it
PAST = 0.8  # m behind an obstacle at which to rejoin
APPROACH = 0.5  # m of free route that are worth driving towards what shuts it
ASIDE = (1.5, 6.0)  # m that a detour may lead away: first try, and second


def around_obstacles(
    route: Route, clearance: LiveClearance, robot: RobotSpec, length: float
) -> Route:
    """Return the route, cleared for at least `length` m. Raise `PlannerError` if it is blocked."""
    points, stages, free_until = route.points, route.stages, 1
    while True:
        along, blocked = arc_lengths(points), clearance.blocks(points, robot.clearance - 0.01)
        blocked[:free_until] = False
        if not blocked.any() or along[first := int(blocked.argmax())] > length + PAST:
            longer = max(along[-1] - arc_lengths(route.points)[-1], 0.0) / robot.max_speed
            seconds = route.seconds_to_goal + float(longer)
            return replace(route, points=points, stages=stages, seconds_to_goal=seconds)
        leave = max(free_until - 1, int(np.searchsorted(along, along[first] - 2 * PAST)) - 1)
        behind = along - np.maximum.accumulate(np.where(blocked, along, -np.inf))
        joinable = ~blocked & ((behind > PAST) | (along == along[-1]))
        joins = (first + np.flatnonzero(joinable[first:])).tolist()
        detour, join = _detour(points, leave, joins, route.ends_at_goal, clearance, robot)
        if detour is None and along[first] > APPROACH:  # go up to it, and look from there
            end = int(np.searchsorted(along, along[first] - APPROACH / 2))
            return replace(
                route, points=points[: end + 1], stages=stages[: end + 1], ends_at_goal=False
            )
        if detour is None:
            x, y = points[first]
            message = f"an obstacle that the map lacks shuts the way at ({x:.2f}, {y:.2f})"
            raise PlannerError(message, ErrorCode.BLOCKED)
        points = np.vstack([points[: leave + 1], detour, points[join + 1 :]])
        stages = [*stages[: leave + 1], *[stages[leave]] * len(detour), *stages[join + 1 :]]
        free_until = leave + 1 + len(detour)


def _detour(
    points: Floats,
    leave: int,
    joins: list[int],
    ends_at_goal: bool,
    clearance: LiveClearance,
    robot: RobotSpec,
) -> tuple[Floats | None, int]:
    """Return the quickest detour from one point to the first of the `joins` that it can reach."""
    from skimage.graph import MCP_Geometric

    spacing = min(robot.radius / 3, 0.1)
    for aside in ASIDE:
        low, high = points[leave:].min(axis=0) - aside, points[leave:].max(axis=0) + aside
        shape = np.ceil((high - low) / spacing).astype(int)[::-1]
        raster = Raster(np.zeros(shape, np.int8), spacing, Pose(*low))
        places = raster.centres(*np.indices(shape))
        gaps, cells = clearance.of(places), raster.to_cells(points).astype(int)[:, ::-1]
        start = tuple(cells[leave])
        leaving = np.linalg.norm(places - points[leave], axis=2) < 2 * robot.clearance
        needed = np.where(leaving, min(gaps[start], robot.clearance), robot.clearance)
        search = MCP_Geometric(np.where(gaps >= needed - 0.01, 1 / robot.speed_at(gaps), -1))
        costs = search.find_costs([start])[0]
        ends = [(tuple(cells[i]), i) for i in joins if np.isfinite(costs[tuple(cells[i])])]
        if not ends and ends_at_goal:  # the goal itself may be covered
            misses = np.linalg.norm(places - points[-1], axis=2)
            misses[~np.isfinite(costs)] = np.inf
            if misses.min() < 0.7 * robot.goal_tolerance:
                ends = [(np.unravel_index(misses.argmin(), misses.shape), len(points) - 1)]
        if ends:
            end, join = ends[0]
            detour = np.array(search.traceback(end))
            return raster.centres(*np.vstack([detour[2:-1:2], detour[-1:]]).T), join
    return None, 0
