"""This module says how a drive is to end: at which place, and at which heading."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.motion.corridor import POLYGON_MARGIN
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.robot_spec import RobotSpec

NEAR = 0.8  # the share of the goal tolerance within which a path may end


class Heading(NamedTuple):
    """A `Heading` is a yaw to arrive at, within `tolerance`. Unless `required`, it is a wish."""

    yaw: float
    tolerance: float
    required: bool = False


class Arrival(NamedTuple):
    """An `Arrival` is the end of a path: within `reach` of (x, y), and at `heading` if any."""

    x: float
    y: float
    reach: float
    heading: Heading | None = None


def has_room(
    clearance: Clearance, robot: RobotSpec, x: float, y: float, heading: Heading | None = None
) -> bool:
    """Say whether a polygon fits near a goal, at the heading that it requires. A disc does."""
    if robot.body.is_disc:
        return True
    yaws = np.linspace(-math.pi, math.pi, 72, endpoint=False)
    if heading and heading.required and heading.tolerance < math.pi:
        yaws = heading.yaw + heading.tolerance * np.linspace(-1, 1, 21)
    offsets = NEAR * robot.goal_tolerance * np.linspace(-1, 1, 17)
    poses = np.stack(np.meshgrid(x + offsets, y + offsets, yaws), axis=-1).reshape(-1, 3)
    poses = poses[np.hypot(poses[:, 0] - x, poses[:, 1] - y) <= offsets[-1] + 1e-9]
    needed = robot.radius + POLYGON_MARGIN * robot.safety_margin
    return bool(body_clearance(clearance, robot, poses).max() >= needed)


def check_room(
    clearance: Clearance, robot: RobotSpec, x: float, y: float, heading: Heading | None = None
) -> None:
    """Raise `InputError` unless the robot `has_room` at a goal."""
    if not has_room(clearance, robot, x, y, heading):
        how = f"the heading {heading.yaw:.2f}" if heading and heading.required else "any heading"
        message = f"the goal ({x:.2f}, {y:.2f}) has no room for the robot's footprint at {how}"
        raise InputError(message, ErrorCode.GOAL_OCCUPIED)
