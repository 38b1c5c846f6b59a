"""This module runs POMDP+Online (Grady et al. 2015, Algorithm 1) as a control loop.

Each leg is planned while the one before is driven, from a pose near that one's end and with the
belief expected there, so the robot does not stop between legs.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.arrival import NEAR, Arrival
from pomdp_planners.motion.follower import Follower
from pomdp_planners.motion.path import SPACING, Path
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.parallel import InlineExecutor
from pomdp_planners.robot.command_log import CommandLog
from pomdp_planners.robot.control import MotionController, NavigatorOptions, Outcome
from pomdp_planners.robot.driving.barriers import Barriers
from pomdp_planners.robot.driving.final_heading import FinalHeading
from pomdp_planners.robot.driving.hypothesis_selector import HypothesisSelector
from pomdp_planners.robot.driving.legs import Leg, Request, plan_leg, position_at
from pomdp_planners.robot.driving.making_way import MakingWay
from pomdp_planners.robot.driving.path_checks import first_blocked, would_graze
from pomdp_planners.robot.driving.progress_checker import ProgressChecker
from pomdp_planners.robot.driving.route_planners import RoutePlanner
from pomdp_planners.robot.driving.waiting import Waiting
from pomdp_planners.robot.safety.guard import Guard, Hold
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.world.geometry import Pose

HANDOVER = 0.7  # the share of a leg that is driven before the next takes over
PLAN_AHEAD_SECONDS = 1.5  # how long before that the next is asked for
REVISION_SECONDS = 0.8
RETRY_SECONDS = 0.7
HELD_SECONDS = 0.5  # by the guard, after which the path is given up
IN_TIME = 1.2  # m: a blocked path can be left without a stop from this far before the obstacle


class Navigator(MotionController):
    """A `Navigator` drives along the routes of a route planner, one leg after another.

    Planning runs on `background`, which must run one job at a time; by default, within `step`. With
    no `goal` it follows a route planner whose aim moves, and never arrives. The `guard` is the
    one that limits its commands.
    """

    def __init__(
        self,
        route_planner: RoutePlanner,
        planner: LegPlanner,
        goal: tuple[float, float] | None,
        rng: np.random.Generator,
        options: NavigatorOptions | None = None,
        background: Executor | None = None,
        guard: Guard | None = None,
    ) -> None:
        self.route_planner, self._planner = route_planner, planner
        self._goal, self._rng = goal, rng
        self._robot, self._options = planner.robot, options or NavigatorOptions()
        self._background = background or InlineExecutor()
        self.period = 1 / self._options.control_rate
        self.leg: Leg | None = None  # the newest
        self.heading = FinalHeading()  # by default, any
        self.recoveries = 0
        self.replan_seconds: list[float] = []
        self._follower: Follower | None = None
        self._handover: int | None = None  # the pose of the path from which to plan next
        self._pending: Future[Leg] | None = None
        self._failures = 0
        self._sent = CommandLog(math.ceil((self._options.belief_timeout + 1) / self.period))
        self._progress, self._selector = ProgressChecker(), HypothesisSelector()
        self._resting_until = -math.inf
        self._guard = guard
        self._aside = False  # the newest leg leads to a lay-by
        around = guard.surroundings if guard else None
        self._waiting = Waiting(around, self._robot, self._options)
        self._making_way = MakingWay(around, self._robot)
        self._barriers = Barriers(around, planner.clearance, self._robot)

    @property
    def waiting_for(self) -> str:
        """Return why there is no way at present, or an empty text."""
        return Hold.PERSON.value if self._aside else self._waiting.cause

    @property
    def path_ahead(self) -> Floats:
        """Return the poses (n, 3) that are still to be driven."""
        follower = self._follower
        return follower.path.poses[follower.index :] if follower else np.zeros((0, 3))

    @property
    def seconds_remaining(self) -> float:
        """Return the newest route's time to the goal, corrected for where the robot now is."""
        if self.leg is None:
            return math.inf
        offset = 0.0
        if self._follower and self.leg.path:
            along = self._follower.path.along
            offset = along[-1] - along[self._follower.index] - self.leg.path.length
        return max(0.0, self.leg.route.seconds_to_goal + float(offset) / self._robot.max_speed)

    def _note(self, now: float, command: Command) -> None:
        self._sent.add(now, command)

    def revise(self) -> None:
        """Leave the path as soon as the next can be ready, because the route has changed."""
        if (follower := self._follower) and not self._pending and self.leg and self.leg.on_route:
            if self._aside:
                return
            path = follower.path
            turned = path.along[path.cusps].max(initial=0) + self._robot.radius
            soon = path.along[follower.index] + REVISION_SECONDS * self._robot.max_speed
            self._handover = min(path.index_at(max(soon, turned)), self._handover or follower.limit)

    def resume(self) -> None:
        """Go on after another controller has moved the base, and measure progress anew."""
        self.outcome, self._began, self._progress = None, math.inf, ProgressChecker()

    def _halt(self, now: float) -> Command:
        if self._pending:
            self._pending.cancel()
        self._follower = self._handover = self._pending = None
        return Command()

    def _control(self, now: float, belief: PoseBelief) -> Command:
        selected = self._selector.select(belief)
        self.route_planner.watch(selected)
        pose = (self._guard.sent if self._guard else self._sent).pose_ahead(now, selected)
        if self._making_way.watch(now, pose, self.leg.route if self.leg else None):
            self._halt(now)
        self._collect_leg(now, pose, belief)
        command = self._follow(now, pose, selected) if self._follower else Command()
        idle = self._follower is None and self._pending is None and now >= self._resting_until
        route = self.leg.route if self.leg else None
        staying = self._making_way.stays(now, route)
        if idle and not staying:
            miss = math.dist(pose[:2], self._goal) if self._goal else math.inf
            there = self._is_there(miss) and not self.route_planner.goes_on(selected)
            if there and self.heading.is_settled(pose):
                self._arrive(belief, miss)
            else:
                position = position_at(pose, selected)
                request = Request(pose, position, failures=self._failures, there=there)
                if self._making_way.active:
                    request = Request(pose, position, make_way=self._making_way.traffic(now, route))
                self._submit(request, selected)
        self._check_progress(now, pose, belief)
        return command

    def _is_there(self, miss: float) -> bool:
        return miss <= 0.9 * self._robot.goal_tolerance

    def _arrive(self, belief: PoseBelief, miss: float) -> None:
        assert self._goal is not None
        if self._selector.has_arrived(belief, self._goal, self._robot.goal_tolerance):
            message = f"arrived {miss:.2f} m from the goal{self.heading.remark}"
            self.outcome = Outcome(ErrorCode.NONE, message, caveat=bool(self.heading.remark))

    def _check_progress(self, now: float, pose: Pose, belief: PoseBelief) -> None:
        timeout = self._options.progress_timeout
        held = self._guard and self._guard.held_for(now, Hold.PERSON)
        if held or self._aside or self._waiting.cause:
            self._progress.excuse(self.period)
            self._began += self.period
        if self.outcome is None and now - max(self._progress.last_progress, self._began) > timeout:
            message = f"no nearer to the goal for {timeout:g} s, at {_place(pose)}"
            if belief.status != "localised":
                message += ", or at another place that looks the same"
            raise PlannerError(message, ErrorCode.NO_PROGRESS)

    def _follow(self, now: float, pose: Pose, belief: PoseBelief) -> Command:
        follower = self._follower
        assert follower is not None
        if self._guard and self._guard.held_for(now, Hold.OBSTACLE, Hold.UNSEEN) > HELD_SECONDS:
            self._halt(now)
            self._fail(pose, self._guard.waiting_for)
            self._resting_until = now + RETRY_SECONDS
            return Command()
        sent = self._guard.sent if self._guard else self._sent
        command = Command(*follower.step(pose, self.period, sent.last, sent.latency.seconds))
        error = follower.error
        if math.hypot(error.x, error.y) > self._options.max_deviation or abs(error.yaw) > 1:
            self._progress.reset()
            return self._halt(now)
        grazes = would_graze(self._planner.clearance, self._robot, pose, command, self.period)
        if grazes or self._must_stop_short(follower, pose):
            self._resting_until = now + abs(command.speed) / self._robot.max_acceleration
            return self._halt(now)
        path, handover = follower.path, self._handover
        ahead = PLAN_AHEAD_SECONDS * self._robot.max_speed
        if handover is not None and self._way_to(follower, handover) < ahead:
            assert self.leg is not None
            follower.limit = handover = max(handover, follower.index + 1)
            start, direction = path.pose(handover), int(path.direction[handover - 1])
            stage = self.leg.route.stage_near(start.x, start.y)
            request = Request(start, position_at(start, belief), direction, stage)
            self._submit(replace(request, course=path.poses[follower.index : handover + 1]), belief)
        elif follower.finished and self._pending is None:
            self._halt(now)
        return command

    def _way_to(self, follower: Follower, index: int) -> float:
        """Return the metres to a pose of the path. Between views, a turn on the spot counts too."""
        metres = follower.path.along[index] - follower.path.along[follower.index]
        if self.leg and self.leg.route.view is not None:
            metres += SPACING * (follower.path.direction[follower.index : index] == 0).sum()
        return float(metres)

    def _must_stop_short(self, follower: Follower, pose: Pose) -> bool:
        """Return whether a new obstacle is on the path, too near to plan round while driving."""
        ahead = first_blocked(self._planner.clearance, self._robot, pose, self.path_ahead)
        if ahead is None or (follower.index + ahead > follower.limit and self._pending):
            return False
        distance = follower.path.along[follower.index + ahead] - follower.path.along[follower.index]
        if distance > IN_TIME:
            self.revise()
        return bool(distance <= IN_TIME)

    def _submit(self, request: Request, belief: PoseBelief) -> None:
        request = replace(request, belief=belief)
        self._handover, self._aside = None, request.make_way is not None
        self._planner.blind_reverse = self._guard.blind_reverse if self._guard else math.inf
        if self._goal:
            reach = NEAR * self._robot.goal_tolerance
            request = replace(request, arrival=Arrival(*self._goal, reach, self.heading.wanted))
        self.recoveries += request.failures > 0
        self._pending = self._background.submit(
            plan_leg, self.route_planner, self._planner, request, self._rng
        )

    def _collect_leg(self, now: float, pose: Pose, belief: PoseBelief) -> None:
        if self._pending is None or not self._pending.done():
            return
        pending, self._pending = self._pending, None
        try:
            leg = pending.result()
        except PlannerError as error:
            if self._barriers.lift():
                return
            self._selector.reject(belief)
            self._waiting.without_route(now, error)
            self._retry_later(now)
            return
        if self._aside:
            self._make_way(now, leg)
            return
        if leg.route.is_shut and self._barriers.lift():
            return
        if self._goal and self._barriers.shuts(leg):
            self._halt(now)
            return
        if not leg.on_route and not self._follower and self._waiting.is_hemmed_in(pose):
            hemmed_in = PlannerError(f"no path leads on from {_place(pose)}", ErrorCode.BLOCKED)
            self._waiting.without_route(now, hemmed_in)
            self._retry_later(now)
            return
        if self._goal and self.leg and self._waiting.is_quicker(now, self.leg.route, leg.route):
            self._retry_later(now)
            return
        self._waiting.end()
        if self.leg and leg.route.revision != self.leg.route.revision:
            self._progress.reset()
        self.leg = leg
        self.replan_seconds.append(leg.computing_seconds)
        progress, left = self._progress, leg.route.seconds_to_goal
        if progress.update(now, left) if self._goal else progress.update_by_pose(now, pose):
            self._failures = 0  # not for any path on the route: backing off always yields one
        if not leg.on_route:
            self._fail(pose, leg.obstacle)
        if leg.path is not None:
            self._drive(leg, leg.path)

    def _make_way(self, now: float, leg: Leg) -> None:
        self._progress, self._began = ProgressChecker(), now
        if leg.path is not None:
            self._waiting.end()
            self._drive(leg, leg.path)
        elif len(leg.route.points) > 1:
            self._retry_later(now)
        else:
            self._making_way.arrive(now)

    def _retry_later(self, now: float) -> None:
        self._halt(now)
        self._resting_until = now + RETRY_SECONDS

    def _fail(self, pose: Pose, cause: str) -> None:
        if self._follower:  # drive the old leg to its end, and try again from there
            self._follower.limit = len(self._follower.path.poses) - 1
        elif self._failures >= self._options.max_recoveries:
            message = f"TRRT found no path from {_place(pose)}, also after {self._failures}"
            raise PlannerError(f"{message} recoveries{cause and ': '}{cause}", ErrorCode.NO_PATH)
        else:
            self._failures += 1
            if self._failures > 1:
                self.heading.give_up_wish()

    def _drive(self, leg: Leg, path: Path) -> None:
        if self._follower:
            self._follower.splice(path)
        else:
            self._follower = Follower(path, self._planner.clearance, self._robot)
        if leg.on_route and not leg.arrives:
            # A manoeuvre is always driven to its end, or the robot could dither.
            after_cusps = path.along[path.cusps].max(initial=0) + self._robot.radius
            whole = self._follower.path
            unused = path.length - max(HANDOVER * path.length, after_cusps)
            self._handover = whole.index_at(whole.length - unused)
        elif leg.on_route and leg.route.view is not None and not leg.route.is_shut:
            self._handover = len(self._follower.path.poses) - 1


def _place(pose: Pose) -> str:
    return f"({pose.x:.2f}, {pose.y:.2f})"
