"""This module keeps a drive going when the map changes, and has its policy renewed meanwhile."""

from __future__ import annotations

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.driving.solving import DriveProblem
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.robot.solving import PolicyFuture
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import arc_lengths

TOO_LATE = 0.8  # m beyond the braking distance, within which a new wall is not planned round
LOST_GOAL = (ErrorCode.GOAL_OCCUPIED, ErrorCode.GOAL_UNREACHABLE, ErrorCode.GOAL_OUTSIDE_MAP)


class Renewal:
    """A `Renewal` watches over one task's navigators.

    It asks for one policy at a time, and always for the newest map, so that a burst of maps neither
    queues up nor cancels the solving again and again.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._robot = context, context.maps.robot
        self._checked: MapSolver | None = None
        self._asked: tuple[PolicyRoutePlanner, PolicyFuture] | None = None

    @property
    def needed(self) -> bool:
        """This says whether the map has ever changed."""
        return len(self._context.maps.history.fingerprints) > 1

    def renew(self, navigator: Navigator, belief: PoseBelief, may_ask: bool) -> None:
        """Ask for a policy for the new map, or swap it in. Raise if that map rules the goal out."""
        maps, planner = self._context.maps, navigator.route_planner
        if not isinstance(planner, PolicyRoutePlanner):
            return
        if self._asked and (self._asked[0] is not planner or self._asked[1].cancelled()):
            self._asked = None
        if self._asked and self._asked[1].done():
            future, self._asked = self._asked[1], None
            planner.policy = future.result().policy
            if navigator.leg and self._obstructed(navigator.leg.route.points[1:]):
                navigator.revise()
        planner.outdated = maps.supersedes(planner.policy.solved.grid)
        ask = may_ask and self._asked is None
        if planner.outdated and (ask or self._checked is not maps):
            self._checked, goal = maps, goal_on(maps.space, planner.target, belief)
            if ask:
                self._asked = planner, self._context.submit(DriveProblem(goal))

    def must_stand(self, navigator: Navigator, belief: PoseBelief) -> bool:
        """Return whether a new wall is just ahead, or leaves the old policy with no way."""
        robot, mapped = self._robot, self._context.planner.clearance.mapped
        if not len(ahead := navigator.path_ahead[:, :2]):
            leg, outdated = navigator.leg, navigator.route_planner.outdated
            return bool(outdated and leg and self._obstructed(leg.route.points[1:]))
        blocked = mapped.of(ahead) < min(robot.radius, mapped.at(*belief.pose[:2]) - 0.01)
        if not blocked.any():
            return False
        navigator.revise()
        braking = robot.max_speed**2 / (2 * robot.max_acceleration)
        return bool(arc_lengths(ahead)[blocked.argmax()] < braking + TOO_LATE)

    def _obstructed(self, points: Floats) -> bool:
        gaps = self._context.planner.clearance.mapped.of(points)
        return bool(np.any(gaps < self._robot.clearance - 0.01))


def goal_on(space: DrivableSpace, goal: Point, belief: PoseBelief) -> Point:
    """Return where to drive for a goal on a changed map, or raise `InputError` with the cause.

    An unsure pose, or one that the new map covers, says nothing against the goal.
    """
    start = belief.pose[:2]
    usable = belief.status == "localised" and space.clearance.at(*start) > space.robot.radius / 2
    try:
        x, y = space.goal_point(*goal, start if usable else None).tolist()
    except InputError as error:
        if error.code in LOST_GOAL:
            raise InputError(f"the map has changed, and now {error}", error.code) from error
        x, y = space.goal_point(*goal).tolist()
    return x, y
