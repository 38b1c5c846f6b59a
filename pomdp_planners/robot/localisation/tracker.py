"""This module keeps the belief over the robot's pose: odometry predicts, and scans correct."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.parallel import InlineExecutor
from pomdp_planners.options import Options, option
from pomdp_planners.robot.localisation import hypotheses
from pomdp_planners.robot.localisation.correction import correct, returns_of
from pomdp_planners.robot.localisation.dead_reckoning import DeadReckoning
from pomdp_planners.robot.localisation.evidence import NEUTRAL, cells_of
from pomdp_planners.robot.localisation.hypotheses import (
    ALLOWANCE,
    COVARIANCE,
    FIT,
    GOOD_FIT,
    LOCKED,
    MISFIT,
    WEIGHT,
)
from pomdp_planners.robot.localisation.map_error import MapError
from pomdp_planners.robot.localisation.odometer import Odometer
from pomdp_planners.robot.localisation.odometry_scale import OdometryScale
from pomdp_planners.robot.localisation.open_beams import CLOSED, FEWEST_RETURNS, OpenBeams
from pomdp_planners.robot.localisation.pose_log import HISTORY, PoseLog
from pomdp_planners.robot.localisation.search import Localisers, SearchTrigger
from pomdp_planners.robot.localisation.sweeps import SweepOrder, deskewed, retimed
from pomdp_planners.robot.localisation.symmetric import Triple
from pomdp_planners.robot.localisation.wheel_slip import WheelSlip
from pomdp_planners.robot.signals import PoseBelief, Scan
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

logger = logging.getLogger(__name__)

WAITING = 50  # scans that are ahead of the odometry
UNAIDED = 2.0  # m that the robot may drive with no pose from an outside localiser
OWN_PARTS = 0.02  # m around the body, for the laser's noise
BETTER = 0.05  # in fit
FIXED = 0.025  # m
BLIND = "the laser is blind: its beams measure nothing"
SEES_NO_WALLS = "the laser is blind, or the robot is elsewhere: it sees none of the map's walls"


@dataclass(frozen=True, kw_only=True)
class TrackerOptions(Options):
    """These options tune the EKFs. Noises are deviations; odometry's grow as the motion's root."""

    odometry_noise: float = option(0.1, "Position error after 1 m of driving, m", 0, 1)
    heading_noise: float = option(0.1, "Yaw error after 1 m or 1 rad, rad", 0, 1)
    range_noise: float = option(0.04, "Error of a laser return against the map, m", 0.001, 1)
    map_error: float = option(0.02, "Least error of an imperfect map's walls, each way, m", 0, 1)
    scale_error: float = option(0.03, "Steady error of the odometry's distances", 0, 0.5)
    beams: int = option(90, "Returns of a scan that are used", 10, 10_000)
    initial_position_noise: float = option(0.15, "Error of the initial position, m", 0.001, 5)
    initial_heading_noise: float = option(0.1, "Error of the initial yaw, rad", 0.001, 2)
    scan_timeout: float = option(1.0, "With no scan for this long there is no belief, s", 0.05, 60)


def check_pose(pose: Pose, covariance: Floats) -> None:
    """Raise `InputError` unless the pose is finite and its covariance positive semidefinite."""
    finite = np.isfinite([*pose, *covariance.flat]).all()
    if not finite or np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("a pose must be finite, with a positive semidefinite covariance")


class Tracker:
    """A `Tracker` turns odometry and laser scans into a belief over the robot's pose.

    The filter stands at the last scan's time; the belief adds the odometry since. `on_scan` is
    called for each scan, once it has been used or dropped. With `outside`, scans are not used and
    the pose comes from `reset` alone. Returns within `body` are the robot's own parts. The global
    localiser is built on `background`; by default, within the scan that needs it.
    """

    def __init__(
        self,
        clearance: Clearance | None,
        options: TrackerOptions | None = None,
        *,
        outside: bool = False,
        body: Footprint | None = None,
        background: Executor | None = None,
    ) -> None:
        self._options, self._outside = options or TrackerOptions(), outside
        self.on_scan: Callable[[float], None] = lambda stamp: None
        self.scans_used, self.sweep = 0, SweepOrder()
        self.blindness = ""  # what is wrong, if the newest scan shows nothing that it should
        self._body, self._open_beams = body or RobotSpec().body, OpenBeams()
        self._localisers = Localisers(background or InlineExecutor())
        self._map_error = MapError(self._options.map_error)
        self._unaided, self._slip = Odometer(), WheelSlip(self._options.odometry_noise)
        self._odometry, self._trigger = PoseLog(), SearchTrigger()
        self._dead_reckoning = DeadReckoning()
        self._scale = OdometryScale(self._options.odometry_noise, self._options.scale_error)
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
        if self._rows is not None and self._rows[0, WEIGHT] > 0:
            self._rows[0, ALLOWANCE] = -1  # a zone may just have been painted

    def prepare_search(self) -> None:
        """Have the global localiser built now, so that a kidnapping need not wait for it."""
        if self.clearance and not self._outside:
            self._localisers.of(self.clearance)

    def reset(self, pose: Pose, covariance: Floats | None = None, stamp: float = math.inf) -> None:
        """Say roughly where the robot is, or was at a time."""
        options = self._options
        if covariance is None:
            position = options.initial_position_noise
            covariance = np.diag([position, position, options.initial_heading_noise]) ** 2
        check_pose(pose, covariance)
        covariance = covariance + 1e-6 * np.eye(3)
        self._rows = hypotheses.new_rows(np.array([pose]), covariance, hypotheses.MAX_WEIGHT)
        self._rows[0, ALLOWANCE] = -1
        self._trigger, self._unaided = SearchTrigger(), Odometer()
        self._scale.forget_place()
        if self._odometry.stamps:
            self._anchor = self._odometry.at(stamp)
            self._unaided.add(self._anchor)
            self._unaided.add(self._odometry.poses[-1])
        else:
            self._first = self._rows.copy()

    def add_odometry(self, stamp: float, pose: Pose) -> None:
        """Take the base's own, drifting estimate. One that is not finite is ignored."""
        if self._odometry.add(stamp, pose):
            logger.warning(f"the clock jumped back, to {stamp:.2f} s: localising from the start")
            self._rows = None if self._first is None else self._first.copy()
            self._anchor, self._last_scan, self._trigger = None, -math.inf, SearchTrigger()
            while self._early and self._early[0].stamp > stamp + HISTORY:
                self.on_scan(self._early.popleft().stamp)
        if self._anchor is None and self._odometry.poses:
            self._anchor = self._odometry.poses[0]
        if self._outside and self._odometry.poses:
            self._unaided.add(self._odometry.poses[-1])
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
            wanted = "a pose from the outside localiser"
            if self._rows is not None and self._unaided.metres > UNAIDED:
                return f"{wanted}, which has given none in the last {UNAIDED:g} m of driving"
            return wanted if self._rows is None else None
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
            self._predict(rows, self._anchor.to(self._odometry.at(stamp)), self._slip.usual)
        if not self._outside:
            hypotheses.widen(rows, *self._map_error.variances)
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
            seen = self._without_own_parts(scan)
            if self._rows is not None and self._rows[0, WEIGHT] > 0:
                self.sweep.test(seen, self._odometry, self._trial_fit)
            if self._correct(deskewed(retimed(seen, self.sweep.order), self._odometry)):
                self._last_scan, self.scans_used = scan.stamp, self.scans_used + 1
        self.on_scan(scan.stamp)

    def _without_own_parts(self, scan: Scan) -> Scan:
        near = scan.ranges < self._body.outer + math.hypot(*scan.mount[:2]) + OWN_PARTS
        if not near.any():
            return scan
        beams, ranges = np.flatnonzero(near & (scan.ranges > 0)), scan.ranges.copy()
        points = replace(scan, angles=scan.angles[beams], ranges=ranges[beams]).points()
        ranges[beams[self._body.gaps(points) < OWN_PARTS]] = np.nan
        return replace(scan, ranges=ranges)

    def _returns(self, scan: Scan) -> tuple[Floats, Triple]:
        x, y, yaw = scan.mount
        laser = float(x), float(y), float(yaw)
        return returns_of(scan.angles, scan.ranges, laser, self._options.beams), laser

    def _trial_fit(self, scan: Scan) -> float:
        """Return how well a scan would fit the heaviest hypothesis, and change nothing."""
        assert self._rows is not None
        assert self._anchor is not None
        row, (returns, laser) = self._rows[:1].copy(), self._returns(scan)
        self._predict(row, self._anchor.to(self._odometry.at(scan.stamp)))
        correct(row, *self._map, returns, CLOSED, laser, self._options.range_noise, 0.0)
        return row.item(0, FIT)

    def _correct(self, scan: Scan) -> bool:
        """Return whether the scan could be used. A blind laser is no better than a silent one."""
        rows, (returns, laser) = self._rows, self._returns(scan)
        if (opening := self._open_beams.of(scan, len(returns))) is None:
            self.blindness = BLIND
            return False
        odometry, empty = self._odometry.at(scan.stamp), len(returns) < FEWEST_RETURNS
        seen = *self._map, returns, opening, laser, self._options.range_noise
        if rows is not None and self._anchor is not None:
            before = _place(rows)
            trusted = len(rows) == 1 or rows.item(0, LOCKED)  # a wrong pose can stick to walls too
            step = self._anchor.to(odometry)
            self._predict(rows[:1], step, self._slip.factor if trusted else 1.0)
            self._predict(rows[1:], step)
            predicted = _place(rows)
            correct(rows, *seen, math.hypot(*step))
            self._slip.add(before, predicted, _place(rows))
            self._scale.add(predicted - before, _place(rows) if _is_fixed(rows) else None)
            if dispute := self._dead_reckoning.disputes(rows, odometry, self._slip.factor > 1):
                self._predict(*dispute)
                correct(dispute[0], *seen, 0.0)
                rows = np.vstack([rows, dispute[0]])
            rows = hypotheses.pruned(rows)
        if not empty and (rows is None or self._trigger.is_due(rows)):
            born = self._candidates(scan, rows)
            correct(born, *seen, 0.0)
            if rows is not None and born.item(-1, FIT) > max(rows.item(0, FIT) + BETTER, GOOD_FIT):
                rows[0, ALLOWANCE] = 0  # a slip explains its beams better than a painted zone
            if len(born):
                rows = hypotheses.pruned(born if rows is None else np.vstack([rows, born]))
        fits = rows is not None and rows.item(0, FIT) > NEUTRAL
        self.blindness = SEES_NO_WALLS if empty and rows is not None and not fits else ""
        if rows is not None and fits and not empty and rows.item(0, WEIGHT) > 0:
            self._map_error.add(rows.item(0, MISFIT))
        self._rows, self._anchor = rows, odometry
        return True

    def _candidates(self, scan: Scan, rows: Floats | None) -> Floats:
        """Return new rows: wherever the scan may fit, and for a slip of the heaviest."""
        assert self.clearance is not None
        born: Floats = np.zeros((0, hypotheses.COLUMNS))
        if localiser := self._localisers.of(self.clearance):
            poses = localiser.candidates(scan)
            born = hypotheses.new_rows(poses, localiser.covariance, hypotheses.BIRTH_WEIGHT)
            self._trigger.searched()
        return born if rows is None else np.vstack([born, hypotheses.slipped(rows)])

    def _predict(self, rows: Floats, step: Pose, distrust: float = 1.0) -> None:
        options, scale = self._options, self._scale.factor
        noises = distrust * options.odometry_noise, options.heading_noise, options.scale_error
        hypotheses.predict(rows, (scale * step.x, scale * step.y, step.yaw), *noises)


def _is_fixed(rows: Floats) -> bool:
    """Say whether the heaviest hypothesis is sure, and a scan has just fixed both its axes."""
    variance = rows.item(0, COVARIANCE) + rows.item(0, COVARIANCE + 3)
    return bool(rows.item(0, LOCKED)) and rows.item(0, MISFIT) < math.inf and variance < FIXED**2


def _place(rows: Floats) -> complex:
    return complex(rows.item(0, 0), rows.item(0, 1))
