"""This module runs the coastal policy at the tracked belief, wherever sensing is at stake."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.driving.coastal.disambiguation import Disambiguation
from pomdp_planners.robot.driving.coastal.plans import AXES, SECONDS, Stakes
from pomdp_planners.robot.driving.coastal.sensing import MOVES, LaserModel
from pomdp_planners.robot.driving.coastal.solver import CoastalPolicy, solve_coastal
from pomdp_planners.robot.driving.coastal.waypoints import first_waypoint
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner, Route
from pomdp_planners.robot.signals import PoseBelief, is_near
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import arc_lengths
from pomdp_planners.world.live_clearance import LiveClearance

WORTH = 2.0  # s that a plan must save. This doubles whenever the drive is made longer, so it ends
DOUBT = 0.1  # and this share of the risk of the plan that it replaces
ASTRAY, REACHED = 1.0, 0.4  # m from a plan at which it is dropped, and from a waypoint
FARTHEST = 150.0  # s from the goal, beyond which the subtasks drive
MISSED = 0.25  # m of deviation that is left, where the model expects a scan to take it away
CAUTION, MOST_MISSES = 0.4, 3  # m that each missed fix takes off the margins of all
DETOUR, SLACK = 1.5, 40.0  # a policy covers so many times the drive's seconds, and so many more


class CoastalRoutePlanner(PolicyRoutePlanner):
    """This planner follows the subtasks while the quickest way is safe, and else a coastal plan.

    The subtasks take the position to be sensed, which is true where scans fix it. Once the coastal
    policy has taken over it keeps the drive, unless obstacles cut its way.
    """

    coastal: CoastalPolicy | None = None

    def __init__(
        self,
        policy: NavigationPolicy,
        obstacles: LiveClearance,
        target: Point,
        sensor: LaserModel,
        stakes: Stakes,
    ) -> None:
        super().__init__(policy, obstacles, target)
        self._live, self._sensor, self._stakes = obstacles, sensor, stakes
        self._solved_for: tuple[NavigationPolicy, float] | None = None  # and from how far
        self._tracked: PoseBelief | None = None
        self._steps: Ints | None = None  # what is left of the plan that it follows
        self._disambiguation = Disambiguation(sensor.reach)
        self._detours = self._turns = 0  # plans that were longer; and to or from a look
        self._missed, self._misses = False, 0  # a fix, since the last that it got; and so many

    def watch(self, belief: PoseBelief) -> None:
        if (coastal := self.coastal) is None:
            return
        covariance = belief.hypotheses[0].covariance
        if covariance[0, 0] + covariance[1, 1] < MISSED**2:
            self._missed = False
        elif (state := self._state(coastal, np.array(belief.pose[:2]))) >= 0:
            turned = belief.pose.yaw - self._policy.solved.grid.origin.yaw
            gain = coastal.would_fix(state, round(MOVES * turned / math.tau), covariance)
            self._missed |= gain > MISSED**2 and self._misses < MOST_MISSES

    def attend(self, belief: PoseBelief, course: Floats) -> None:
        self._tracked = belief

    def goes_on(self, belief: PoseBelief) -> bool:
        if (coastal := self.coastal) is None:
            return False
        if self._missed:
            return True
        steps = self._choose(coastal, np.array(belief.pose[:2]), _covariance(belief))
        return steps is not None and not self._is_cut(coastal, steps) and len(steps) > 4

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        route, start, belief = (
            super().route(position, length, stage),
            position.means[0],
            self._tracked,
        )
        if belief and self._missed:
            self._distrust(belief, start)
        if belief and (coastal := self._covering(start, route.seconds_to_goal)):
            if (look := self._look(coastal, belief, start, length)) is not None:
                route = replace(look, revision=route.revision)
            else:
                steps = self._choose(coastal, start, _covariance(belief), length)
                if steps is not None and not self._is_cut(coastal, steps):
                    route = self._along(coastal, steps, start, length, route.revision)
        changes = self._detours + self._disambiguation.looks + self._turns + self._misses
        return replace(route, revision=route.revision + changes)

    def _distrust(self, belief: PoseBelief, start: Floats) -> None:
        """Plan to go nearer to landmarks after a missed fix, unless it is still on its way to that.

        The model has only the likeliest observation, so this is its answer to seeing nothing.
        """
        if coastal := self.coastal:
            states = [self._state(coastal, place) for place in (np.array(belief.pose[:2]), start)]
            axes, margins = (each[states].max(axis=1) for each in coastal.fixes[1:])
            if (axes[1], margins[1]) > (axes[0], margins[0] + 0.1):
                return
        self._sensor = replace(self._sensor, caution=self._sensor.caution + CAUTION)
        self._missed, self._misses, self._detours, self._solved_for = (
            False,
            self._misses + 1,
            0,
            None,
        )

    def _look(
        self, coastal: CoastalPolicy, belief: PoseBelief, start: Floats, length: float
    ) -> Route | None:
        """Return the route to where the belief's hypotheses differ, if it has several."""
        way, state = None, self._state(coastal, start)
        if state >= 0 and not self._cut:
            way = self._disambiguation.way(self._policy.solved, coastal, belief, state)
        if (way is not None) != self._turns % 2:
            self._turns, self._steps = self._turns + 1, None
        if way is None:
            return None
        points = np.vstack([start, way[0][1:]])
        points = points[: arc_lengths(points).searchsorted(length) + 1]
        return Route(points, [-1] * len(points), False, way[1])

    def _covering(self, start: Floats, seconds: float) -> CoastalPolicy | None:
        """Return the policy, solved anew if the map has changed or the robot is beyond it."""
        policy, before = self._policy, self._solved_for
        if before is None or before[0] is not policy:
            self.coastal = self._steps = self._solved_for = before = None
        if self.coastal and self._state(self.coastal, start) >= 0:
            return self.coastal
        if seconds > FARTHEST or (before and 0.7 < seconds / (before[1] + 1) < DETOUR):
            return None
        lattice, horizon = policy.solved.lattice, DETOUR * seconds + SLACK
        walls, self._solved_for, self._steps = self._live.mapped.walls, (policy, seconds), None
        self.coastal = solve_coastal(
            lattice, walls, self._sensor, self._stakes, policy.goal, horizon
        )
        return self.coastal

    def _state(self, coastal: CoastalPolicy, place: Floats) -> int:
        return int(coastal.numbers(self._policy.solved.lattice.state_at.at(place, outside=0)))

    def _choose(
        self, coastal: CoastalPolicy, start: Floats, covariance: Floats, length: float = 0.0
    ) -> Ints | None:
        """Return the steps of the plan to follow from a belief, or None to follow the subtasks."""
        if (state := self._state(coastal, start)) < 0:
            return None
        steps = self._resumed(coastal, start)
        steps = coastal.steps(state) if steps is None else steps
        best, kept = coastal.best(state, covariance), coastal.cost(steps[0], covariance)
        seconds, worth = coastal.plans[steps[0], SECONDS], WORTH
        longer = coastal.plans[best, SECONDS] > seconds + WORTH
        if longer:
            worth *= 2**self._detours
        if kept - coastal.cost(best, covariance) > worth + DOUBT * (kept - seconds):
            steps, self._detours = coastal.steps(best), self._detours + int(longer)
        elif self._steps is None:
            near = arc_lengths(coastal.places(steps)) <= length
            if kept - seconds < WORTH or (coastal.plans[steps[near], AXES] == 2).all():
                return None
        self._steps = steps
        return steps

    def _resumed(self, coastal: CoastalPolicy, start: Floats) -> Ints | None:
        """Return the rest of the plan from its nearest place, which is not past a waypoint."""
        if (steps := self._steps) is None:
            return None
        while True:
            end = first_waypoint(coastal, steps, self._policy.solved.lattice)
            gaps = np.hypot(*(coastal.places(steps[: end + 1]) - start).T)
            if gaps[-1] > REACHED or end == len(steps) - 1:
                return steps[gaps.argmin() :] if gaps.min() < ASTRAY else None
            steps = steps[end:]

    def _is_cut(self, coastal: CoastalPolicy, steps: Ints) -> bool:
        """Say whether obstacles lie on the plan, in a piece that they have cut in two."""
        if not self._cut:
            return False
        solved, places = self._policy.solved, coastal.places(steps)
        blocked = places[self._live.blocks(places, solved.robot.radius)]
        regions = solved.lattice.region[solved.lattice.state_at.at(blocked, outside=0)]
        return any(self._levels.subtasks[index].region in regions for _, index in self._cut)

    def _along(
        self, coastal: CoastalPolicy, steps: Ints, start: Floats, length: float, revision: int
    ) -> Route:
        """Return a plan's route. It ends at a waypoint, so that no path can cut that off."""
        solved, places = self._policy.solved, coastal.places(steps)
        end = min(int(arc_lengths(places).searchsorted(length)), len(steps) - 1)
        waypoint = first_waypoint(coastal, steps[: end + 1], solved.lattice)
        covered, view = self._live.blocks(places[[waypoint]], solved.robot.comfort)[0], None
        if not covered and math.dist(places[waypoint], start) > REACHED and waypoint < end:
            end = waypoint
            if solved.robot.minimal_sensors:  # it must get all the way there
                view = float(np.angle((places[end + 1] - places[max(end - 1, 0)]) @ (1, 1j)))
        points = np.vstack([start, places[min(1, end) : end + 1]])
        seconds = float(coastal.plans[steps[0], SECONDS])
        return Route(
            points,
            [-1] * len(points),
            view is not None or end == len(steps) - 1,
            seconds,
            revision,
            view=view,
        )


def _covariance(belief: PoseBelief) -> Floats:
    """Return the second moment (3, 3) of the hypotheses at the first one's place, about that."""
    near = [each for each in belief.hypotheses if is_near(each.pose, belief.pose)]
    moments = np.zeros((3, 3))
    for weight, pose, covariance in near:
        offset = np.array([pose.x - belief.pose.x, pose.y - belief.pose.y, 0.0])
        moments += (weight + 1e-12) * (covariance + np.outer(offset, offset))
    return moments / sum(each.weight + 1e-12 for each in near)
