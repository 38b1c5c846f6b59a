"""An EKF over the robot's pose: odometry predicts, and laser scans against the map correct."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pomdp_planners.arrays import Floats
from pomdp_planners.beliefs.ekf import Gaussian, predict
from pomdp_planners.errors import InputError
from pomdp_planners.options import Options, option
from pomdp_planners.robot.scan_matching import match_scan
from pomdp_planners.robot.signals import PoseBelief, Scan
from pomdp_planners.world.clearance import Clearance, Field
from pomdp_planners.world.geometry import Pose, wrap

HISTORY = 2.0  # seconds of odometry kept, for scans that come late
RESTLESSNESS = 1e-6  # variance added per scan, so that standing still never breeds certainty


@dataclass(frozen=True, kw_only=True)
class TrackerOptions(Options):
    """Noises are standard deviations; those of odometry grow with the root of the motion."""

    odometry_noise: float = option(0.05, "Position error after 1 m of driving, m", 0, 1)
    heading_noise: float = option(0.05, "Yaw error after 1 m or 1 rad, rad", 0, 1)
    range_noise: float = option(0.03, "Error of a laser return against the map, m", 0.001, 1)
    independent_beams: int = option(40, "A scan counts as at most this many returns", 1, 10_000)
    initial_position_noise: float = option(0.15, "Error of the initial position, m", 0.001, 5)
    initial_heading_noise: float = option(0.1, "Error of the initial yaw, rad", 0.001, 2)
    scan_timeout: float = option(1.0, "With no scan for this long there is no belief, s", 0.05, 60)


class Tracker:
    """Feed it odometry and scans, and ask for its belief.

    The filter stands at the last scan's time; the belief adds the odometry since. `clearance` is
    the map's, and may be set later.
    """

    def __init__(self, clearance: Clearance | None, options: TrackerOptions | None = None) -> None:
        self.clearance, self._options = clearance, options or TrackerOptions()
        self._odometry: deque[tuple[float, Pose]] = deque()
        self._early: deque[Scan] = deque(maxlen=10)  # scans that are ahead of the odometry
        self._filter: Gaussian | None = None
        self._anchor: Pose | None = None  # the odometry at the filter's time
        self._last_scan = -math.inf

    def reset(self, pose: Pose, covariance: Floats | None = None) -> None:
        """Say where the robot is now, roughly."""
        position, heading = (
            self._options.initial_position_noise,
            self._options.initial_heading_noise,
        )
        if covariance is None:
            covariance = np.diag([position, position, heading]) ** 2
        if not (
            np.isfinite([*pose, *covariance.flat]).all() and min(np.linalg.eigvalsh(covariance)) > 0
        ):
            raise InputError("an initial pose must be finite, with a positive definite covariance")
        self._filter = Gaussian(np.array(pose, float), covariance)
        self._anchor = self._odometry[-1][1] if self._odometry else None

    def add_odometry(self, stamp: float, pose: Pose) -> None:
        """The base's own, drifting estimate. One that is not finite, or not new, is ignored."""
        if not all(map(math.isfinite, pose)) or (self._odometry and stamp <= self._odometry[-1][0]):
            return
        self._odometry.append((stamp, pose))
        while len(self._odometry) > 2 and self._odometry[1][0] < stamp - HISTORY:
            self._odometry.popleft()
        if self._anchor is None:
            self._anchor = pose
        self._use_scans()

    def add_scan(self, scan: Scan) -> None:
        self._early.append(scan)
        self._use_scans()

    def missing(self) -> str | None:
        """What keeps the tracker from having a belief, if anything."""
        if self.clearance is None:
            return "a map"
        if self._filter is None:
            return "an initial pose"
        if not self._odometry:
            return "odometry"
        if self._odometry[-1][0] - self._last_scan > self._options.scan_timeout:
            return "laser scans"
        return None

    def belief(self) -> PoseBelief | None:
        """The belief at the time of the newest odometry."""
        if self.missing():
            return None
        stamp, odometry = self._odometry[-1]
        now = self._predict(odometry)
        x, y, yaw = now.mean.tolist()
        return PoseBelief(stamp, Pose(x, y, wrap(yaw)), now.covariance)

    def map_to_odometry(self) -> Pose:
        """The odometry frame's pose in the map, while there is a belief."""
        assert self._filter is not None
        assert self._anchor is not None
        return Pose(*self._filter.mean.tolist()).compose(self._anchor.inverse())

    def _use_scans(self) -> None:
        while self._early and self._odometry and self._early[0].stamp <= self._odometry[-1][0]:
            scan = self._early.popleft()
            usable = scan.stamp > self._last_scan and scan.stamp >= self._odometry[0][0]
            if self.clearance and self._filter and usable:
                self._correct(scan, self.clearance.field)

    def _correct(self, scan: Scan, field: Field) -> None:
        odometry = self._odometry_at(scan.stamp)
        points, laser, options = scan.points(), np.array(scan.mount, float), self._options
        if not len(points):  # a blind laser is no better than a silent one
            return
        prior, beams = self._predict(odometry), options.independent_beams
        self._filter = match_scan(field, prior, points, laser, options.range_noise, beams)
        self._anchor, self._last_scan = odometry, scan.stamp

    def _predict(self, odometry: Pose) -> Gaussian:
        assert self._filter is not None
        assert self._anchor is not None
        before, step = Pose(*self._filter.mean.tolist()), self._anchor.to(odometry)
        after, driven = before.compose(step), math.hypot(step.x, step.y)
        jacobian = np.array([[1, 0, before.y - after.y], [0, 1, after.x - before.x], [0, 0, 1]])
        position = self._options.odometry_noise**2 * driven
        heading = self._options.heading_noise**2 * (driven + abs(step.yaw))
        noise = np.diag([position, position, heading]) + RESTLESSNESS * np.eye(3)
        return predict(self._filter, np.array(after), jacobian, noise)

    def _odometry_at(self, stamp: float) -> Pose:
        for (later, second), (earlier, first) in pairwise(reversed(self._odometry)):
            if earlier <= stamp:
                share = (stamp - earlier) / (later - earlier)
                return first.compose(Pose(*(share * value for value in first.to(second))))
        return self._odometry[0][1]
