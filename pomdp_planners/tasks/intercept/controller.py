"""This module runs a pursuit as a control loop: it aims by the belief, and drives by the doors."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.motion.route import distance_to_route
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import Route, RoutePlanner
from pomdp_planners.robot.people.detections import SILENCE, Sighting
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import Target
from pomdp_planners.robot.safety.guard import Hold
from pomdp_planners.robot.safety.person import RADIUS
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.tasks.base import TaskController
from pomdp_planners.tasks.intercept.aiming import Aim, UnfoldedBelief
from pomdp_planners.tasks.intercept.standoff import Standoff
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import arc_lengths

SURE = 0.9  # the chance of being within reach at which the target counts as intercepted
AIMING_SECONDS = 0.6
BERTH = 0.6  # m beyond the least gap at which the guard may hold the robot
PROBE, STRAYED = 2.0, 0.6  # m: a route is revised if the new way, so far on, is so far off it


class PursuitController(TaskController, RoutePlanner):
    """This controller drives at the target, and is its own navigator's route planner.

    Set `target` to each new belief over it. With no `policy` it drives at the belief's peak.
    """

    def __init__(
        self, context: Context, floor: ReachableFloor, policy: MixturePolicy | None
    ) -> None:
        super().__init__(context)
        self._ground, self._policy = (floor, KDTree(floor.points)), policy
        self._reach = context.parameters.options("target", TargetOptions).reach
        gap = context.options.person_gap
        self._standoff = Standoff(self._robot, gap, self._reach)
        self._nearest = max(self._reach, self._robot.body.outer + RADIUS + gap + BERTH)
        self.navigator: Navigator = context.navigator(self)
        self.target: Target | None = None
        self.sighting: Sighting | None = None
        self.aim: Aim | None = None
        self.within_reach = 0.0
        self._used: Target | None = None
        self._heard = self._aimed = -math.inf
        self._direction = 0

    @property
    def destination(self) -> Point:
        assert self.aim is not None
        x, y = self.aim.way[-1].tolist()
        return x, y

    def use_floor(self, floor: ReachableFloor) -> None:
        """Go on over a changed map's floor."""
        if floor is not self._ground[0]:
            self._ground = floor, KDTree(floor.points)

    def _note(self, now: float, command: Command) -> None:
        self._direction = int(np.sign(command.speed)) or self._direction

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        assert self.aim is not None
        mean, (floor, tree) = position.means[0], self._ground
        seconds, onwards = floor.paths_from(int(tree.query(self.destination)[1]))
        way = [first := int(tree.query(mean)[1])]
        enough = length / self._robot.max_speed
        while onwards[way[-1]] >= 0 and (
            len(way) < 3 or seconds[first] - seconds[way[-1]] < enough
        ):
            way.append(onwards[way[-1]])
        points = np.vstack([mean, floor.points[way[1:] or way]])
        return Route(points, [0] * len(points), onwards[way[-1]] < 0, float(seconds[first]))

    def _control(self, now: float, belief: PoseBelief) -> Command:
        target = self.target
        if target is None or target.missing or abs(now - target.stamp) > SILENCE:
            fault = PlannerError("the tracker says nothing of the target", ErrorCode.NO_BELIEF)
            if target and target.missing:
                fault = PlannerError(target.missing, ErrorCode.NO_DETECTIONS)
            return self._wait(now, self._heard, fault, SILENCE)
        self._heard = now
        if target is not self._used:
            self._used = target
            self._consider(now, belief, target)
        if self.outcome:
            return Command()
        return self._standoff.limit(belief.pose, self._navigate(now, belief))

    def _consider(self, now: float, belief: PoseBelief, target: Target) -> None:
        view = UnfoldedBelief(
            *self._ground, self._robot, belief.pose, self._direction, target.mixture
        )
        guard, reach = self._context.guard, self._reach
        self._standoff.update(now, target.mixture)
        if guard and guard.surroundings:
            guard.surroundings.reported = self._standoff.rings(now)
            if Hold.PERSON.value in (guard.waiting_for, self.navigator.waiting_for):
                reach = self._nearest  # the robot may come no nearer
        self.within_reach, (x, y) = view.within(reach)
        if self.within_reach >= SURE:
            self.sighting = Sighting(target.stamp, float(x), float(y))
            self.outcome = Outcome(ErrorCode.NONE, f"reached the target at ({x:.2f}, {y:.2f})")
        elif now - self._aimed >= AIMING_SECONDS:
            self._aimed = now
            self.aim = view.at_peak() if self._policy is None else view.by_policy(self._policy)
            probe = self.aim.way[arc_lengths(self.aim.way) <= PROBE][-1]
            leg = self.navigator.leg
            if leg and distance_to_route(leg.route.points, *probe) > STRAYED:
                self.navigator.revise()
