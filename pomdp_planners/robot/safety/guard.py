"""This module lets a command through only as far as the belief, sensors and base allow."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.command_log import CommandLog
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.safety.obstacles import ObstacleMemory, unexplained
from pomdp_planners.robot.signals import Command, PoseBelief, Scan, Senses
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

OLDEST = 1.0  # s: the greatest age of a reading by its stamp, however lately it came
REACTION = 0.15  # s from a command to its effect
GAP = 0.5  # the share of the safety margin that is kept from what the laser sees
JUMP = 0.3  # m between two beliefs, beyond what the base can drive
PROBES = 24
LIGHT = 0.2  # m/s at which a contact counts as light
SIGMAS = 1.5  # standard deviations by which a wall may be nearer than it is believed to be


class Guard(ABC):
    """A `Guard` watches one task: feed it readings, `check` before each step, `limit` its commands.

    `belief` is the newest that came without a fault, so it grows old while there is one.
    """

    senses: Senses | None = None  # the newest reading, on a robot with minimal sensors

    def __init__(
        self, clearance: LiveClearance, robot: RobotSpec, options: NavigatorOptions, now: float
    ) -> None:
        self._clearance, self._robot, self._options = clearance, robot, options
        self.belief: PoseBelief | None = None
        self._newest: PoseBelief | None = None
        self._sent = CommandLog(math.ceil(2 * OLDEST * options.control_rate))
        self._speed, self._stepped, self._fine, self._heard = 0.0, now, now, -math.inf
        self._faulty = True

    def add_belief(self, belief: PoseBelief | None) -> None:
        """Take the tracker's newest belief. None leaves the last one in place."""
        self._newest = belief or self._newest

    def check(self, now: float) -> PoseBelief | None:
        """Return `belief` unless it is too old. Raise `PlannerError` if a fault lasts too long."""
        if now < self._stepped - OLDEST:
            raise PlannerError("the clock jumped back", ErrorCode.NO_BELIEF)
        fault = self._fault(now)
        if fault is None:
            self.belief, self._fine = self._newest, now
        elif now - self._fine > self._options.patience - self._options.belief_timeout:
            raise fault
        self._faulty = fault is not None
        return self.belief if self._is_fresh(self.belief, now) else None

    def limit(self, now: float, command: Command) -> Command:
        """Slow a command down along its own arc. Braking is never limited."""
        robot, (speed, turn_rate) = self._robot, command
        period = min(max(now - self._stepped, 0.0), 1 / self._options.control_rate)
        share = 0.0 if self._faulty or not math.isfinite(speed + turn_rate) else 1.0
        if share and turn_rate:
            share = min(1.0, robot.max_turn_rate / abs(turn_rate))
        if share and speed:
            before = abs(self._speed) if self._speed * speed > 0 else 0.0
            most = min(robot.max_speed, before + robot.max_acceleration * period)
            share = min(share, min(most, self._safe_speed(now, command)) / abs(speed))
        command = Command(share * speed, share * turn_rate) if share else Command()
        self._speed, self._stepped = command.speed, now
        self._sent.add(now, command)
        return command

    def _is_fresh(self, belief: PoseBelief | None, now: float) -> bool:
        """Say whether a belief is of about now. It may be ahead, since two clocks can disagree."""
        return belief is not None and abs(now - belief.stamp) <= self._options.belief_timeout

    def _fault(self, now: float) -> PlannerError | None:
        if not self._is_fresh(self._newest, now):
            message = "no belief: the tracker is silent, or lacks odometry or an initial pose"
            return PlannerError(message, ErrorCode.NO_BELIEF)
        return None

    @abstractmethod
    def _safe_speed(self, now: float, command: Command) -> float: ...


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


class TouchGuard(Guard):
    """This guard keeps a base with no laser slow wherever it might touch something."""

    def add_senses(self, now: float, senses: Senses) -> None:
        """Take a reading that came at `now`. A repeat of the last one does not count."""
        if self.senses is None or senses.stamp != self.senses.stamp:
            self.senses, self._heard = senses, now

    def _fault(self, now: float) -> PlannerError | None:
        if now - self._heard > self._options.scan_timeout:
            return PlannerError("the minimal sensors are silent", ErrorCode.NO_SCANS)
        return super()._fault(now)

    def _safe_speed(self, now: float, command: Command) -> float:
        belief, senses = self._newest, self.senses
        if belief is None or senses is None or senses.proximity[0 if command.speed > 0 else 2]:
            return LIGHT
        deviation = math.sqrt(np.linalg.eigvalsh(belief.covariance[:2, :2])[-1].clip(0))
        gap = self._clearance.at(*belief.pose[:2]) - SIGMAS * deviation
        return max(LIGHT, float(self._robot.speed_at(gap)))
