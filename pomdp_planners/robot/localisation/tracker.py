"""This module keeps the belief over the robot's pose: odometry predicts, and scans correct."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.robot.localisation import hypotheses
from pomdp_planners.robot.localisation.evidence import cells_of
from pomdp_planners.robot.localisation.global_localiser import localiser_for
from pomdp_planners.robot.localisation.hypotheses import BIRTH_WEIGHT, FIT, MAX_WEIGHT, WEIGHT
from pomdp_planners.robot.localisation.pose_log import HISTORY, PoseLog
from pomdp_planners.robot.localisation.sweeps import deskewed
from pomdp_planners.robot.signals import PoseBelief, Scan
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose

logger = logging.getLogger(__name__)

WAITING = 50  # scans that are ahead of the odometry
UNAIDED = 2.0  # m that the robot may drive with no pose from an outside localiser


@dataclass(frozen=True, kw_only=True)
class TrackerOptions(Options):
    """These options tune the EKFs. Noises are deviations; odometry's grow as the motion's root."""

    odometry_noise: float = option(0.1, "Position error after 1 m of driving, m", 0, 1)
    heading_noise: float = option(0.1, "Yaw error after 1 m or 1 rad, rad", 0, 1)
    range_noise: float = option(0.04, "Error of a laser return against the map, m", 0.001, 1)
    beams: int = option(90, "Returns of a scan that are used", 10, 10_000)
    initial_position_noise: float = option(0.15, "Error of the initial position, m", 0.001, 5)
    initial_heading_noise: float = option(0.1, "Error of the initial yaw, rad", 0.001, 2)
    scan_timeout: float = option(1.0, "With no scan for this long there is no belief, s", 0.05, 60)


def check_pose(pose: Pose, covariance: Floats) -> None:
    """Raise `InputError` unless the pose is finite and its covariance positive semidefinite."""
    finite = np.isfinite([*pose, *covariance.flat]).all()
    if not finite or np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("a pose must be finite, with a positive semidefinite covariance")


class _SearchTrigger:
    """This asks for global localisation soon after the fit has worsened, then ever more rarely."""

    DROP, MARGIN, LONGEST = 0.25, 4.0, 32

    def __init__(self) -> None:
        self._usual = self._recent = 0.8
        self._pause = self._waited = 0

    def is_due(self, rows: Floats) -> bool:
        """Take the hypotheses after a scan, and return whether to search the whole map now."""
        weight, fit = rows.item(0, WEIGHT), rows.item(0, FIT)
        self._recent += 0.4 * (fit - self._recent)
        self._usual += 0.01 * (fit - self._usual)
        self._waited += 1
        second = max(rows.item(1, WEIGHT), 0.0) if len(rows) > 1 else 0.0
        if weight - second > self.MARGIN and self._recent > self._usual - self.DROP:
            self._pause = max(self._pause - 1, 0)
        elif self._waited > self._pause:
            self._waited, self._pause = 0, min(2 * self._pause + 1, self.LONGEST)
            return True
        return False


class Tracker:
    """A `Tracker` turns odometry and laser scans into a belief over the robot's pose.

    The filter stands at the last scan's time; the belief adds the odometry since. `on_scan` is
    called for each scan, once it has been used or dropped. With `outside`, scans are not used and
    the pose comes from `reset` alone.
    """

    def __init__(
        self,
        clearance: Clearance | None,
        options: TrackerOptions | None = None,
        *,
        outside: bool = False,
    ) -> None:
        self._options, self._outside = options or TrackerOptions(), outside
        self.on_scan: Callable[[float], None] = lambda stamp: None
        self.scans_used = 0
        self._odometry, self._trigger = PoseLog(), _SearchTrigger()
        self._early: deque[Scan] = deque()
        self._rows: Floats | None = None
        self._first: Floats | None = None  # the start, if it was given before any odometry
        self._anchor: Pose | None = None  # the odometry at the filter's time
        self._last_scan = -math.inf
        self.clearance: Clearance | None = None
        if clearance:
            self.use_map(clearance)

    @property
    def now(self) -> float | None:
        """Return the time of the newest odometry, or None before the first."""
        return self._odometry.stamps[-1] if self._odometry.stamps else None

    def use_map(self, clearance: Clearance) -> None:
        """Match scans against this map from now on."""
        self.clearance, self._map = clearance, (clearance.field, cells_of(clearance.grid))

    def reset(self, pose: Pose, covariance: Floats | None = None, stamp: float = math.inf) -> None:
        """Say roughly where the robot is, or was at a time."""
        options = self._options
        if covariance is None:
            position = options.initial_position_noise
            covariance = np.diag([position, position, options.initial_heading_noise]) ** 2
        check_pose(pose, covariance)
        covariance = covariance + 1e-6 * np.eye(3)
        self._rows = hypotheses.new_rows(np.array([pose]), covariance, MAX_WEIGHT)
        self._trigger = _SearchTrigger()
        if self._odometry.stamps:
            self._anchor = self._odometry.at(stamp)
        else:
            self._first = self._rows.copy()

    def add_odometry(self, stamp: float, pose: Pose) -> None:
        """Take the base's own, drifting estimate. One that is not finite is ignored."""
        if self._odometry.add(stamp, pose):
            logger.warning(f"the clock jumped back, to {stamp:.2f} s: localising from the start")
            self._rows = None if self._first is None else self._first.copy()
            self._anchor, self._last_scan, self._trigger = None, -math.inf, _SearchTrigger()
            while self._early and self._early[0].stamp > stamp + HISTORY:
                self.on_scan(self._early.popleft().stamp)
        if self._anchor is None and self._odometry.poses:
            self._anchor = self._odometry.poses[0]
        if self._early:
            self._use_scans()

    def add_scan(self, scan: Scan) -> None:
        """Correct the belief by a scan, as soon as the odometry has reached its time."""
        while self._early and self._early[-1].stamp > scan.stamp + HISTORY:  # from the future
            self.on_scan(self._early.pop().stamp)
        self._early.append(scan)
        self._use_scans()
        if len(self._early) > WAITING:
            self.on_scan(self._early.popleft().stamp)

    def flush(self) -> None:
        """Use the scans that wait for odometry, because no more will come."""
        while self._early:
            self._use(self._early.popleft())

    def missing(self) -> str | None:
        """Return what keeps the tracker from having a belief, if anything."""
        if not self._odometry.stamps:
            return "odometry"
        if self._outside:
            unaided = self._anchor and math.dist(self._anchor[:2], self._odometry.poses[-1][:2])
            stale = self._rows is None or (unaided or 0) > UNAIDED
            return "a pose from the outside localiser" if stale else None
        if self.clearance is None:
            return "a map"
        if self._odometry.stamps[-1] - self._last_scan > self._options.scan_timeout:
            return "laser scans"
        return "a place where the scans fit the map" if self._rows is None else None

    def belief(self) -> PoseBelief | None:
        """Return the belief at the time of the newest odometry, or None if input is missing."""
        return None if self.missing() else self.belief_at(self._odometry.stamps[-1])

    def belief_at(self, stamp: float) -> PoseBelief | None:
        """Return the belief at a time, however old the last scan is."""
        if self._rows is None:
            return None
        rows = self._rows.copy()
        if self._anchor is not None:
            self._predict(rows, self._anchor.to(self._odometry.at(stamp)))
        return hypotheses.belief_of(stamp, rows)

    def map_to_odometry(self) -> Pose:
        """Return the odometry frame's pose in the map, while there is a belief."""
        assert self._rows is not None
        assert self._anchor is not None
        return Pose(*self._rows[0, :3].tolist()).compose(self._anchor.inverse())

    def _use_scans(self) -> None:
        stamps = self._odometry.stamps
        while self._early and stamps and self._early[0].ended <= stamps[-1] + 1e-4:
            self._use(self._early.popleft())

    def _use(self, scan: Scan) -> None:
        stamps = self._odometry.stamps
        timely = stamps and stamps[0] - HISTORY / 4 <= scan.stamp <= stamps[-1] + HISTORY / 4
        if timely and scan.stamp > self._last_scan and self.clearance and not self._outside:
            self._correct(deskewed(scan, self._odometry), self.clearance)
        self.on_scan(scan.stamp)

    def _correct(self, scan: Scan, clearance: Clearance) -> None:
        options, rows, (x, y, yaw) = self._options, self._rows, scan.mount
        laser = float(x), float(y), float(yaw)
        returns = hypotheses.returns_of(scan.angles, scan.ranges, laser, options.beams)
        if len(returns) < hypotheses.FEWEST_RETURNS:  # a blind laser is no better than a silent one
            return
        odometry, seen = self._odometry.at(scan.stamp), (returns, laser, options.range_noise)
        if rows is not None and self._anchor is not None:
            self._predict(rows, step := self._anchor.to(odometry))
            hypotheses.correct(rows, *self._map, *seen, math.hypot(*step))
            rows = hypotheses.pruned(rows)
        if rows is None or self._trigger.is_due(rows):
            localiser = localiser_for(clearance)
            candidates = localiser.candidates(scan)
            born = hypotheses.new_rows(candidates, localiser.covariance, BIRTH_WEIGHT)
            born = born if rows is None else np.vstack([born, hypotheses.slipped(rows)])
            hypotheses.correct(born, *self._map, *seen, 0.0)
            if len(born):
                rows = hypotheses.pruned(born if rows is None else np.vstack([rows, born]))
        self._rows, self._anchor, self._last_scan = rows, odometry, scan.stamp
        self.scans_used += 1

    def _predict(self, rows: Floats, step: Pose) -> None:
        noises = self._options.odometry_noise, self._options.heading_noise
        hypotheses.predict(rows, (step.x, step.y, step.yaw), *noises)
