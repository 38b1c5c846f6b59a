"""This module notices that the scans have led the belief far from where the odometry puts it.

Either the wheels have slipped, or the match has followed something that moves, such as legs beside
a door's frame in a bare corridor. Both then stand as hypotheses, and later scans decide.
"""

from __future__ import annotations

import math
from collections import deque

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.localisation.hypotheses import ACCUMULATED, LOCKED
from pomdp_planners.world.geometry import Pose

SPACING, KEPT = 0.2, 6  # m of odometry between the places that are kept, and their number
APART = 0.3  # m
HANDICAP = 1.0  # log-odds against the odometry, at first


class DeadReckoning:
    """This keeps the heaviest hypothesis as it was over the last metre, while it is locked."""

    def __init__(self) -> None:
        self._past: deque[tuple[Floats, Pose]] = deque(maxlen=KEPT)

    def disputes(self, rows: Floats, odometry: Pose, slipping: bool) -> tuple[Floats, Pose] | None:
        """Take a scan's rows. Return an old one and the step since, if that ends elsewhere.

        Odometry that merely errs is no rival, so this is only while the wheels seem `slipping`.
        """
        past = self._past
        if not rows.item(0, LOCKED):
            past.clear()
        elif not past or math.dist(odometry[:2], past[-1][1][:2]) > SPACING:
            past.append((rows[:1].copy(), odometry))
            if not slipping:
                return None
            row, then = past[0]
            step = then.to(odometry)
            if math.dist(Pose(*row[0, :3].tolist()).compose(step)[:2], rows[0, :2]) > APART:
                past.clear()
                row[0, ACCUMULATED] = rows[0, ACCUMULATED] - HANDICAP
                return row, step
        return None
