"""This module guards a base that has a laser."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.localisation.sweeps import deskewed
from pomdp_planners.robot.safety.braking import share_among_people, share_before_points
from pomdp_planners.robot.safety.corners import share_at_corners
from pomdp_planners.robot.safety.guard import OLDEST, Guard, Hold
from pomdp_planners.robot.safety.own_parts import OwnParts
from pomdp_planners.robot.safety.surroundings import Surroundings
from pomdp_planners.robot.safety.view import View
from pomdp_planners.robot.signals import Command, PoseBelief, Scan
from pomdp_planners.world.geometry import wrap
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

JUMP = 0.3  # m or rad between two beliefs, beyond what the base can drive
UNSEEN, FEELING = 0.3, 0.12  # m that the base may go where the laser does not see, and m/s
REGAINED = 0.05  # m the other way, after which it may go so far again
CREEP = 0.02  # m/s at the body's rim, under which a slowed command counts as a stop
RESTART = 0.03  # m of further gap to a person before a base that was held moves again
PINNED = 0.3  # s held by returns that the map explains, after which they become obstacles


class LaserGuard(Guard):
    """This guard brakes for whatever the laser sees, for people, and where it sees nothing.

    `scan_fault` says why no scans come.
    """

    surroundings: Surroundings

    def __init__(
        self, clearance: LiveClearance, robot: RobotSpec, options: NavigatorOptions, now: float
    ) -> None:
        super().__init__(clearance, robot, options, now)
        self.surroundings = Surroundings(clearance, robot, options.person_gap)
        self.scan_fault = ""
        self._own_parts, self._poses = OwnParts(robot.body), PoseLog()
        self._unplaced: deque[Scan] = deque(maxlen=5)
        self._scanned = -math.inf
        self._is_placed = False  # the belief has not jumped since the newest view
        self._stroke = 0.0  # signed metres, since the direction last changed
        self._unseen = {1: 0.0, -1: 0.0}  # metres driven blind, by direction

    @property
    def blind_reverse(self) -> float:
        return math.inf if self.surroundings.sees[-1] else UNSEEN - REGAINED

    def add_scan(self, now: float, scan: Scan) -> None:
        """Queue a scan that came at `now`, unless it is out of order or every beam is unknown."""
        if scan.stamp > self._scanned and not np.isnan(scan.ranges).all():
            self._unplaced.append(scan)
            self.scan, self._heard = scan, now

    def add_belief(self, belief: PoseBelief | None) -> None:
        before = self._newest
        if belief is None or belief is before:
            return
        if belief.status == "lost" or (before and self._jumps(before, belief)):
            found = before and "lost" not in (before.status, belief.status)
            jump = belief.pose.compose(before.pose.inverse()) if before and found else None
            self.surroundings.forget(jump)
            self._poses, self._is_placed = PoseLog(), False
        self._newest = belief
        self._poses.add(belief.stamp, belief.pose)

    def check(self, now: float) -> PoseBelief | None:
        while self._unplaced and self._poses.stamps:
            if self._unplaced[0].ended > self._poses.stamps[-1] + 1 / self._options.control_rate:
                break
            self._use_scan(self._unplaced.popleft())
        return super().check(now)

    def _jumps(self, before: PoseBelief, belief: PoseBelief) -> bool:
        seconds, robot = abs(belief.stamp - before.stamp), self._robot
        return (
            math.dist(before.pose[:2], belief.pose[:2]) > JUMP + robot.max_speed * seconds
            or abs(wrap(belief.pose.yaw - before.pose.yaw)) > JUMP + robot.max_turn_rate * seconds
        )

    def _fault(self, now: float) -> PlannerError | None:
        belief, options = self._newest, self._options
        if now - self._heard > options.scan_timeout:
            message = self.scan_fault or "the laser is silent, or blind"
            return PlannerError(message, ErrorCode.NO_SCANS)
        if (fault := super()._fault(now)) or belief is None:
            return fault
        if abs(now - self._scanned) > OLDEST:
            return PlannerError("the scans' stamps disagree with the clock", ErrorCode.NO_SCANS)
        view = self.surroundings.view
        if belief.status == "lost" and view and not len(view.ranges):
            message = "the laser is blind: it has no returns, where the map has walls in its reach"
            return PlannerError(message, ErrorCode.NO_SCANS)
        if belief.status == "lost":
            message = "the scans fit no place on the map; give the robot's pose on initialpose"
            return PlannerError(message, ErrorCode.LOST)
        return None

    def _use_scan(self, scan: Scan) -> None:
        self._scanned, self._is_placed = scan.stamp, True
        poses, latency = self._poses, self.sent.latency.seconds
        if (newest := poses.stamps[-1]) < scan.ended:  # waiting for the belief would cost time
            poses = PoseLog()
            poses.stamps, poses.poses = self._poses.stamps.copy(), self._poses.poses.copy()
            since = self.sent.motion(newest - latency, scan.ended - latency)
            poses.add(scan.ended, poses.poses[-1].compose(since))
        still = deskewed(self._own_parts.without(scan), poses)
        view = View(still, poses.at(still.stamp), scan.times)
        self.surroundings.see(view, localised=bool(self._newest and self._newest.status != "lost"))

    def _safe_share(self, now: float, command: Command) -> tuple[float, Hold | None]:
        around, robot, belief = self.surroundings, self._robot, self._newest
        if (view := around.view) is None or belief is None:
            return 0.0, None
        pose = self.sent.pose_at(now, belief)
        then = view.pose if self._is_placed else self._poses.at(view.stamp)
        since = then.to(pose).inverse()
        points = since.apply(view.points)
        if len(unseen := around.out_of_view(pose)):
            points = np.vstack([points, unseen])
        before_things, in_the_way = share_before_points(robot, command, points, around.walls)
        people = around.tracker.people
        gap = self._options.person_gap + RESTART * (self._hold is Hold.PERSON)
        share, cause = min(
            (share_among_people(robot, command, pose, now, people, gap), Hold.PERSON),
            (share_at_corners(robot, command, since.apply(around.corners)), Hold.PERSON),
            (share_before_points(robot, command, around.too_near)[0], Hold.TOO_NEAR),
            (self._share_unseen(command), Hold.UNSEEN),
            (before_things, Hold.OBSTACLE),
            key=lambda limit: limit[0],
        )
        rim_speed = share * (abs(command.speed) + abs(command.turn_rate) * robot.body.outer)
        if share >= 1 or rim_speed > CREEP * (3 if self._hold else 1):
            return min(share, 1.0), None
        if cause is Hold.OBSTACLE and self.held_for(now, cause) > PINNED:
            around.obstacles.add(now, pose.apply(in_the_way))
        return 0.0, cause

    def _share_unseen(self, command: Command) -> float:
        sign = 1 if command.speed > 0 else -1
        if not command.speed or self.surroundings.sees[sign]:
            return 1.0
        return FEELING / abs(command.speed) if self._unseen[sign] < UNSEEN else 0.0

    def _note(self, command: Command, seconds: float) -> None:
        if distance := command.speed * seconds:
            sign = 1 if distance > 0 else -1
            self._stroke = self._stroke * (self._stroke * distance > 0) + distance
            blind = not self.surroundings.sees[sign]
            self._unseen[sign] = (self._unseen[sign] + abs(distance)) * blind
            self._unseen[-sign] *= abs(self._stroke) < REGAINED
