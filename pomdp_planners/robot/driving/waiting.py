"""This module decides, when the way is taken, whether to wait, to go round or to give up."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.route import distance_to_route
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.driving.route_planners import Route
from pomdp_planners.robot.safety.guard import Hold
from pomdp_planners.robot.safety.surroundings import Surroundings
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.robot_spec import RobotSpec

LIKELY_WAIT = 6.0  # s that someone who has just stopped is expected to stand
JUST_LEFT = 1.5  # s for which a route may still go round someone who has left
LOOK_AFTER = 3.0  # s with no way, after which what is out of sight may have gone
LOOKS = 2  # how often the robot goes to see whether it has


class Waiting:
    """`Waiting` times a hold-up. `cause` says what the robot waits for, and is empty otherwise.

    The longer someone has stood, the longer they are expected to. So a way round is taken once it
    costs no more than the wait so far, which is never worse than twice the best choice.
    """

    def __init__(
        self, around: Surroundings | None, robot: RobotSpec, options: NavigatorOptions
    ) -> None:
        self._around, self._robot, self._options = around, robot, options
        self._since, self._person_seen, self._looks = math.inf, -math.inf, 0
        self.cause = ""
        self._taken_at = -math.inf

    def end(self) -> None:
        """Note that the way is free."""
        self._since, self.cause = math.inf, ""

    def is_hemmed_in(self, pose: Pose) -> bool:
        """Return whether someone stands so near that they may be why no path was found."""
        rings = self._around.obstacles.rings if self._around else np.zeros((0, 3))
        gaps = self._robot.body.gaps(pose.inverse().apply(rings[:, :2])) - rings[:, 2]
        return bool((gaps < 2 * self._robot.turning_radius).any())

    def is_quicker(self, now: float, before: Route, way_round: Route) -> bool:
        """Return whether to wait for someone who stands on the route, and not take the new one."""
        if self._around and self._is_taken(before):
            self._taken_at = now
        if self._around is None or now - self._taken_at > JUST_LEFT:
            return False
        passed = int(np.hypot(*(before.points - way_round.points[0]).T).argmin())
        direct = before.seconds_to_goal - arc_lengths(before.points)[passed] / self._robot.max_speed
        waited = max(now - self._since, 0.0)
        if way_round.seconds_to_goal - direct <= LIKELY_WAIT + waited:
            return False
        self._since, self.cause = min(self._since, now), Hold.PERSON.value
        self._around.tracker.look_again(waited)
        return waited < self._options.person_patience

    def without_route(self, now: float, error: PlannerError) -> None:
        """Note that there is no route, and raise `PlannerError` if that has lasted too long."""
        options, around = self._options, self._around
        self._since = min(self._since, now)
        waited, patience, self.cause = now - self._since, options.patience, str(error)
        if around and error.code == ErrorCode.BLOCKED:
            around.tracker.look_again(waited)
            patience = max(patience, options.obstacle_patience)
            if len(rings := around.obstacles.rings):
                self.cause, self._person_seen = Hold.PERSON.value, now
                error = PlannerError(
                    f"{error}; a person stands at {rings[0, :2].round(2).tolist()}", error.code
                )
            elif waited > LOOK_AFTER and self._looks < LOOKS:
                self._looks += around.obstacles.forget(now - LOOK_AFTER)
            if any(each.moves for each in around.tracker.people):
                self._person_seen = now  # further off, others may look like things
            if now - self._person_seen < options.obstacle_patience:
                patience = max(patience, options.person_patience)
        if waited > patience:
            raise PlannerError(f"{error}, also after {waited:.0f} s", error.code)

    def _is_taken(self, route: Route) -> bool:
        assert self._around is not None
        return any(
            distance_to_route(route.points, x, y) < radius + self._robot.clearance
            for x, y, radius in self._around.obstacles.rings.tolist()
        )
