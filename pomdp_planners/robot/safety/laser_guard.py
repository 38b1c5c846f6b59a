"""This module guards a robot that has a laser."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.safety.guard import OLDEST, Guard
from pomdp_planners.robot.safety.obstacles import ObstacleMemory, unexplained
from pomdp_planners.robot.signals import Command, PoseBelief, Scan
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

REACTION = 0.15  # s from a command to its effect
GAP = 0.5  # the share of the safety margin that is kept from what the laser sees
JUMP = 0.3  # m between two beliefs, beyond what the base can drive
PROBES = 24


class LaserGuard(Guard):
    """This guard brakes for what the map does not explain. `scan_fault` says why no scans come."""

    def __init__(
        self, clearance: LiveClearance, robot: RobotSpec, options: NavigatorOptions, now: float
    ) -> None:
        super().__init__(clearance, robot, options, now)
        self._obstacles, self._poses = ObstacleMemory(clearance), PoseLog()
        self.scan_fault = ""
        self._unplaced: deque[Scan] = deque(maxlen=5)
        self._hazards, self._scanned = np.zeros((0, 2)), -math.inf

    def add_scan(self, now: float, scan: Scan) -> None:
        """Queue a scan that came at `now`, unless it is out of order or has no returns."""
        if scan.stamp > self._scanned and np.isfinite(scan.ranges).any():
            self._unplaced.append(scan)
            self._heard = now

    def add_belief(self, belief: PoseBelief | None) -> None:
        before = self._newest
        if belief is None or belief is before:
            return
        reach = JUMP + self._robot.max_speed * abs(belief.stamp - before.stamp) if before else 0
        if belief.status == "lost" or (
            before and math.dist(before.pose[:2], belief.pose[:2]) > reach
        ):
            self._obstacles.clear()  # they were placed by a wrong pose
            self._poses = PoseLog()
        self._newest = belief
        self._poses.add(belief.stamp, belief.pose)

    def check(self, now: float) -> PoseBelief | None:
        while self._unplaced and self._poses.stamps:
            if self._unplaced[0].stamp > self._poses.stamps[-1] + 1e-4:
                break
            self._use_scan(self._unplaced.popleft())
        return super().check(now)

    def _fault(self, now: float) -> PlannerError | None:
        belief, options = self._newest, self._options
        if now - self._heard > options.scan_timeout:
            message = self.scan_fault or "the laser is silent, or blind"
            return PlannerError(message, ErrorCode.NO_SCANS)
        if (fault := super()._fault(now)) or belief is None:
            return fault
        if abs(now - self._scanned) > OLDEST:
            return PlannerError("the scans' stamps disagree with the clock", ErrorCode.NO_SCANS)
        if belief.status == "lost":
            message = "the scans fit no place on the map; give the robot's pose on initialpose"
            return PlannerError(message, ErrorCode.LOST)
        return None

    def _use_scan(self, scan: Scan) -> None:
        points, pose = scan.points(), self._poses.at(scan.stamp)
        points = points[np.hypot(*points.T) > 0.9 * self._robot.radius]  # not the robot's own parts
        self._hazards = points[unexplained(self._clearance, pose, points)]
        self._scanned = scan.stamp
        if self._newest and self._newest.status != "lost":
            self._obstacles.see(scan, pose, self._hazards)

    def _safe_speed(self, now: float, command: Command) -> float:
        """Return the speed that stops short of unexplained returns. The task avoids the walls."""
        if not len(self._hazards):
            return math.inf
        robot, braking = self._robot, self._robot.max_acceleration
        points: Floats = self._sent.motion(self._scanned, now).inverse().apply(self._hazards)
        reach = robot.max_speed * (REACTION + robot.max_speed / (2 * braking))
        needed, ranges = robot.radius + GAP * robot.safety_margin, np.hypot(*points.T)
        near = ranges < reach + needed
        lengths = math.copysign(reach, command.speed) * np.arange(1, PROBES + 1) / PROBES
        halves = lengths * command.turn_rate / command.speed / 2
        centres = lengths * np.sinc(halves / np.pi) * np.exp(1j * halves)
        gaps = np.abs(centres[:, None] - points[near] @ (1, 1j))
        touching = (gaps < np.minimum(needed, ranges[near] - 0.005)).any(axis=1)
        if not touching.any():
            return math.inf
        free = reach * int(touching.argmax()) / PROBES
        return braking * (math.sqrt(REACTION**2 + 2 * free / braking) - REACTION)
