"""This module matches each frame of a detector with the robot's pose at its time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.geometry import Pose

SILENCE = 1.5  # seconds with no frame after which a detector counts as silent
SILENT = "the detector is silent: it must also publish when it sees nobody"
KEPT = 400  # beliefs, for frames that come late; and frames, for a belief that does


class Sighting(NamedTuple):
    """A `Sighting` says when a person was seen, and where on the map."""

    stamp: float
    x: float
    y: float


class Frame(NamedTuple):
    """A `Frame` has the detections `points` (k, 2), in the map, of a look that lasted `seconds`."""

    stamp: float
    seconds: float
    pose: Pose
    points: Floats


class FrameQueue:
    """This queue holds a detector's frames until the robot's pose at their time is known."""

    def __init__(self) -> None:
        self._poses: deque[PoseBelief] = deque(maxlen=KEPT)
        self._waiting: deque[tuple[float, Floats, bool]] = deque(maxlen=KEPT)
        self._last = -math.inf

    def add(self, stamp: float, points: Floats, in_map: bool) -> None:
        """Queue what the detector saw, (k, 2) in the base's frame or the map's. k may be 0."""
        self._waiting.append((stamp, points[np.isfinite(points).all(axis=1)], in_map))

    def until(self, belief: PoseBelief) -> Iterator[Frame]:
        """Yield the frames that can be placed by this belief. Those out of order are dropped."""
        if not self._poses or belief is not self._poses[-1]:
            self._poses.append(belief)
        while self._waiting:
            stamp, points, in_map = self._waiting[0]
            if belief.stamp + 1e-6 < stamp < belief.stamp + KEPT * SILENCE:
                return
            self._waiting.popleft()
            then = min(reversed(self._poses), key=lambda pose: abs(pose.stamp - stamp))
            if stamp > self._last and abs(then.stamp - stamp) <= SILENCE:
                seconds, self._last = min(stamp - self._last, SILENCE / 2), stamp
                placed = points if in_map else then.pose.apply(points)
                yield Frame(stamp, seconds, then.pose, placed)
