"""This module checks a path that is being driven against the obstacles as they now are."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.safety.braking import braking_seconds
from pomdp_planners.robot.signals import Command
from pomdp_planners.world.body_clearance import body_blocked, body_clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

LEAST_MARGIN = 0.25  # the share of the safety margin at which the robot stops and plans again


def would_graze(
    clearance: LiveClearance, robot: RobotSpec, pose: Pose, command: Command, period: float
) -> bool:
    """Return whether braking after this command would end too near an obstacle, and nearer."""
    seconds = period + braking_seconds(robot, command) / 2
    poses = [pose, pose.advance(command.speed * seconds, command.turn_rate * seconds)]
    here, after = body_clearance(clearance, robot, poses).tolist()
    return bool(after < min(_least(robot), here - 1e-3))


def first_blocked(
    clearance: LiveClearance, robot: RobotSpec, pose: Pose, path: Floats
) -> int | None:
    """Return the first of a path's poses (n, 3) that an obstacle which the map lacks blocks."""
    if not len(clearance.points):
        return None
    least = min(_least(robot), float(body_clearance(clearance, robot, pose)) - 0.01)
    blocked = np.flatnonzero(body_blocked(clearance, robot, path, least))
    return int(blocked[0]) if len(blocked) else None


def _least(robot: RobotSpec) -> float:
    return robot.radius + LEAST_MARGIN * robot.safety_margin
