"""This module corrects a scan for the robot's motion while the laser swept round."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.geometry import wrap

STATED, AT_ONCE, REVERSED = 1, 0, -1  # the orders of a sweep
LEAST_TURN = 0.02  # rad in one sweep
TRIALS = 100  # scans
HEAD_START = 0.2  # of the order that the driver states, in summed fits


def deskewed(scan: Scan, odometry: PoseLog) -> Scan:
    """Return the scan as if every beam had been taken at once, in the middle of the sweep.

    From the middle, the errors that a slipping wheel adds to the two halves cancel.
    """
    if not scan.beam_seconds or not len(scan.ranges):
        return scan
    times = scan.times
    middle = float(times[0] + times[-1]) / 2
    x, y, yaw = odometry.along(np.append(times, middle)).T
    lasers = x + 1j * y + complex(*scan.mount[:2]) * np.exp(1j * yaw)
    shifts = (lasers[:-1] - lasers[-1]) * np.exp(-1j * (yaw[-1] + scan.mount.yaw))
    angles, ranges = scan.angles + yaw[:-1] - yaw[-1], scan.ranges.copy()
    hit = np.isfinite(ranges) & (ranges > 0)
    ends = shifts[hit] + ranges[hit] * np.exp(1j * angles[hit])
    angles[hit], ranges[hit] = np.angle(ends), np.abs(ends)
    return replace(scan, stamp=middle, angles=angles, ranges=ranges, beam_seconds=0.0)


def retimed(scan: Scan, order: int) -> Scan:
    """Return a scan with its beams' times as stated, all at its stamp, or reversed about that."""
    if order == STATED or not scan.beam_seconds:
        return scan
    half = scan.beam_seconds * (len(scan.ranges) - 1) / 2
    stamp = scan.stamp + half if order == REVERSED else scan.stamp
    return replace(scan, stamp=stamp, beam_seconds=order * scan.beam_seconds)


class SweepOrder:
    """This finds the `order` in which a laser really sweeps, from scans taken while turning.

    An RPLIDAR's driver lists the beams from the last to the first, yet gives a positive increment.
    To believe it would double the skew.
    """

    def __init__(self) -> None:
        self.order, self._trials = STATED, 0
        self._scores = {STATED: HEAD_START, AT_ONCE: 0.0, REVERSED: 0.0}

    def test(self, scan: Scan, odometry: PoseLog, fit: Callable[[Scan], float]) -> None:
        """Compare how well the scan fits in each order, if it can tell and there is still doubt."""
        if not scan.beam_seconds or self._trials >= TRIALS:
            return
        turned = wrap(odometry.at(scan.ended).yaw - odometry.at(scan.stamp).yaw)
        if abs(turned) > LEAST_TURN:
            self._trials += 1
            for order in self._scores:
                self._scores[order] += fit(deskewed(retimed(scan, order), odometry))
            self.order = max(self._scores, key=self._scores.__getitem__)
