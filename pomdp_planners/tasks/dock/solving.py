"""From a belief near the goal to the policy for the last metres."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError, chosen_policy
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.feedback.policy import FeedbackPolicy
from pomdp_planners.robot.localisation.tracker import check_pose
from pomdp_planners.solvers.base import Solution
from pomdp_planners.solvers.ddp import DDP
from pomdp_planners.tasks.dock.model import Docking
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners.world.smooth_field import SmoothField

POLICIES = ("ddp", "straight")
SOLVERS = {
    "ddp": DDP(starts=3, heat=4, tolerance=5e-3, max_iterations=80, second_order=False),
    "straight": DDP(starts=4, heat=6, tolerance=5e-3, max_iterations=80, certain=True),
}
STEPS = {"ddp": 30, "straight": 18}
FARTHEST = 2.0  # m from the goal
LEAST_GAP = 0.03  # m between the docked robot and a wall


def dock_policy(name: str) -> str:
    return chosen_policy(name, POLICIES, "docking")


def check_dock(space: DrivableSpace, goal: Point, start: Point | None = None) -> Floats:
    """The drivable point to approach by."""
    point = space.goal_point(*goal, start)
    if space.clearance.at(*goal) < space.robot.radius + LEAST_GAP:
        message = (
            f"the goal ({goal[0]:.2f}, {goal[1]:.2f}) leaves less than {LEAST_GAP} m to a wall"
        )
        raise InputError(message, ErrorCode.GOAL_OCCUPIED)
    return point


def solve_dock(
    space: DrivableSpace,
    spec: MinimalSpec,
    start: tuple[Pose, Floats],
    goal: Point,
    name: str,
    **limits: Any,
) -> Solution[FeedbackPolicy]:
    """`limits` are as in any solver's `solve`."""
    name, (pose, covariance) = dock_policy(name), start
    check_pose(pose, covariance)
    check_dock(space, goal)
    if math.dist(pose[:2], goal) > FARTHEST:
        raise InputError(f"docking begins within {FARTHEST:g} m of its goal; navigate there first")
    field = SmoothField(space.clearance, np.array([goal, pose[:2]], float))
    return SOLVERS[name].solve(
        Docking(field, space.robot, spec, start, goal, STEPS[name]), **limits
    )
