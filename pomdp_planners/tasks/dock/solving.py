"""This module defines the problem of the last metres to a goal, which DDP solves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError, chosen_policy
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.localisation.tracker import check_pose
from pomdp_planners.robot.solving import Job, Problem, Solved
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
    """Return a policy's checked name; for an empty one, the default."""
    return chosen_policy(name, POLICIES, "docking")


def check_dock(space: DrivableSpace, goal: Point, start: Point | None = None) -> Floats:
    """Refuse a goal that the robot cannot dock at, or return the point to approach it by."""
    if not space.robot.body.is_disc:
        raise InputError("docking plans for a disc, and so not with robot.footprint")
    if not space.robot.reverse_speed:
        raise InputError("docking has to reverse, which a robot.max_reverse_speed of 0 forbids")
    point = space.goal_point(*goal, start)
    if space.clearance.at(*goal) < space.robot.radius + LEAST_GAP:
        x, y = goal
        message = f"the goal ({x:.2f}, {y:.2f}) leaves less than {LEAST_GAP} m to a wall"
        raise InputError(message, ErrorCode.GOAL_OCCUPIED)
    return point


@dataclass(frozen=True, eq=False)
class DockProblem(Problem):
    """This asks for a `FeedbackPolicy` from `start`, a pose with its covariance (3, 3)."""

    start: tuple[Pose, Floats]
    goal: Point
    policy: str = ""

    def _solve(self, job: Job) -> Solved:
        name, (pose, covariance), space = dock_policy(self.policy), self.start, job.maps.space
        check_pose(pose, covariance)
        check_dock(space, self.goal)
        if math.dist(pose[:2], self.goal) > FARTHEST:
            message = f"docking begins within {FARTHEST:g} m of its goal; navigate there first"
            raise InputError(message)
        field = SmoothField(space.clearance.walls, np.array([self.goal, pose[:2]], float))
        sensors = job.parameters.options("minimal", MinimalSpec)
        model = Docking(field, space.robot, sensors, self.start, self.goal, STEPS[name])
        solution = SOLVERS[name].solve(model, **job.controls)
        job.check_canceled()
        return Solved(solution.policy, figures={"converged": solution.converged})
