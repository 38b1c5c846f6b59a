"""This module corrects a scan for the robot's motion while the laser swept round."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.signals import Scan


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
