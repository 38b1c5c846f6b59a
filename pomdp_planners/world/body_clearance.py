"""This module measures the room round the robot's true body, at its heading.

The body's clearance is its gap to the nearest obstacle plus `robot.radius`. For a disc that is the
clearance of its centre, so one set of margins and speed limits serves every shape.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.kernels import compiled, kernel
from pomdp_planners.world.clearance import Clearance, Field, distance_and_gradient
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

STRIDE = 0.02  # m between two samples of an edge, where it is nearest to an obstacle


def body_clearance(clearance: Clearance, robot: RobotSpec, poses: ArrayLike) -> Floats:
    """Return the body's clearance (...) at poses (..., 3)."""
    poses = np.asarray(poses, float)
    flat = np.ascontiguousarray(poses.reshape(-1, 3))
    values = _clearances(clearance.field, robot.body.corners, robot.radius, flat)
    return values.reshape(poses.shape[:-1])


def body_blocked(clearance: LiveClearance, robot: RobotSpec, poses: Floats, needed: float) -> Mask:
    """Return at which poses (n, 3) an obstacle, and not the map, leaves less than is needed."""
    live = body_clearance(clearance, robot, poses)
    return (live < needed) & (live < body_clearance(clearance.mapped, robot, poses) - 1e-3)


@kernel
def pose_clearance(
    field: Field, corners: Floats, radius: float, x: float, y: float, yaw: float
) -> float:
    """Return the clearance at one pose of the body with these `corners` (n, 2).

    It looks along the outline, which whatever gets inside a moving body must cross. Clearance
    changes no faster than one moves, so the samples are far apart where the edge has room.
    """
    least = distance_and_gradient(field, x, y)[0]
    if len(corners) == 1:
        return least
    cos, sin = math.cos(yaw), math.sin(yaw)
    for i in range(len(corners)):
        u, v = corners[i - 1, 0], corners[i - 1, 1]
        du, dv = corners[i, 0] - u, corners[i, 1] - v
        length, share = math.sqrt(du * du + dv * dv), 0.0
        while share < 1:
            ahead, left = u + share * du, v + share * dv
            east, north = x + cos * ahead - sin * left, y + sin * ahead + cos * left
            gap = distance_and_gradient(field, east, north)[0]
            least = min(least, gap)
            share += (gap - least + STRIDE) / length
    return least + radius


@compiled
def _clearances(field: Field, corners: Floats, radius: float, poses: Floats) -> Floats:
    values = np.empty(len(poses))
    for i in range(len(poses)):
        values[i] = pose_clearance(field, corners, radius, poses[i, 0], poses[i, 1], poses[i, 2])
    return values
