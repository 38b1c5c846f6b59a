"""This module takes the robot's own parts out of scans, and finds what is too near to range."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose

NOISE = 0.03  # m outside the body at which a beam on an own part may still end
REMEMBERED = 3.0  # s for which a beam counts as lying on an own part
WIDEST_POST = 0.3  # rad
KNOWN = 0.08  # m from a known obstacle within which it explains a beam that is too short


class OwnParts:
    """This learns which beams end inside the `body`, on its posts or its mast."""

    def __init__(self, body: Footprint) -> None:
        self._body, self._inside_at = body, np.zeros(0)

    def without(self, scan: Scan) -> Scan:
        """Return the scan with those beams unknown."""
        if len(self._inside_at) != len(scan.ranges):
            self._inside_at = np.full(len(scan.ranges), -math.inf)
        too_near = scan.ranges == -math.inf
        ranges = np.where(too_near, scan.nearest, scan.ranges)
        gaps = np.full(len(ranges), math.inf)
        near = ranges < self._body.outer + math.hypot(*scan.mount[:2]) + NOISE
        if not near.any():
            return scan
        gaps[near] = self._body.gaps(_ends(scan, near, ranges[near]))
        self._inside_at[(gaps < 0) & ~too_near] = scan.stamp
        lately = ndimage.maximum_filter1d(self._inside_at, 5, mode="wrap") > scan.stamp - REMEMBERED
        own = lately & (gaps < NOISE) & ~too_near
        if too_near.any():  # only a narrow shadow is a post: a wide one may be a hand, or a foot
            width = round(WIDEST_POST / max(abs(scan.angles[-1] - scan.angles[0]), 1e-6) * len(own))
            wide = ndimage.grey_opening(too_near, width + 1, mode="wrap")
            own |= too_near & ~wide & (gaps < 0)
        return replace(scan, ranges=np.where(own, np.nan, scan.ranges))


def too_near(scan: Scan, pose: Pose, body: Footprint, known: Clearance) -> Floats:
    """Return where (n, 2), on the body's rim, something unknown may be that the laser cannot range.

    These are the beams of -Inf (REP 117), less those that a known wall or obstacle explains.
    """
    if not (beams := scan.ranges == -math.inf).any():
        return np.zeros((0, 2))
    lengths = np.linspace(0, max(scan.nearest, 2 * body.outer) + NOISE, 48)
    along = np.stack([_ends(scan, beams, np.full(beams.sum(), each)) for each in lengths], axis=1)
    explained = (known.of(pose.apply(along[:, lengths <= scan.nearest])) < KNOWN).any(axis=1)
    rim = (body.gaps(along) > 0.005).argmax(axis=1)
    return along[np.arange(len(along)), rim][~explained]


def _ends(scan: Scan, beams: Mask, ranges: Floats) -> Floats:
    angles = scan.angles[beams]
    return scan.mount.apply(ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
