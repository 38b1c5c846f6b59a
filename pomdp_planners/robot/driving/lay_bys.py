"""This module finds where a robot that stands in a narrow place can make way for people."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.route_planners import Route
from pomdp_planners.robot.driving.window import Window
from pomdp_planners.robot.safety.person import RADIUS
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

REACH = 4.0  # m that the robot goes back, at most
PASSING = 2 * RADIUS + 0.1  # m beside the body, in which someone gets by
NOOK = 0.1  # m that people stray from the way
IN_LINE = 0.25  # what it counts, where there is room, that people must step round the robot
BERTH = 2 * RADIUS  # m from a person's centre to the body, that the way there keeps
WORTH, GAIN = 0.3, 0.05  # m: a shorter way is not worth driving, nor one that gains less room


def route_to_lay_by(
    place: Floats, people: Floats, way: Floats, clearance: LiveClearance, robot: RobotSpec
) -> Route | None:
    """Return the route to the nearest place with room to pass, which meets none of the people.

    That is a roomy place, or a nook beside the `way` (n, 2) that the robot has come and would go,
    which is taken to be the people's too. If there is none, it leads to the best. There is no
    route if the robot stands there already.
    """
    window = Window(place - REACH, place + REACH, clearance, robot)
    away = np.abs((window.places[:, :, None] - people) @ (1, 1j)).min(axis=2, initial=np.inf)
    start = window.cells(place)
    berth = min(robot.body.outer + BERTH, float(away[start]) - 0.05)
    search = window.search(window.reachable(start, away >= berth))
    seconds = search.find_costs([start])[0]
    near = way[np.abs(way - place).max(axis=1) < REACH + 1]
    off = KDTree(near if len(near) else place[None]).query(
        window.places, distance_upper_bound=2 * REACH
    )[0]
    outer, beside = robot.body.outer, off - PASSING / 2 - NOOK
    room = np.minimum(np.maximum(window.gaps - PASSING, beside), away - 1.5 * BERTH)
    lack = np.maximum(outer - room, 0) + IN_LINE * np.maximum(outer - beside, 0)
    end = divmod(int((seconds + 60 * lack).argmin()), seconds.shape[1])
    points = np.vstack([place, window.way(search, end)])
    if seconds[end] * robot.max_speed < WORTH or lack[start] < lack[end] + GAIN:
        return None
    return Route(points, [-1] * len(points), True, float(seconds[end]))
