"""This module checks that a drive makes progress."""

from __future__ import annotations

import math

from pomdp_planners.world.geometry import Pose

GAIN = 1.0  # seconds off the best estimate so far that count as progress
ELSEWHERE = 1.0  # m


class ProgressChecker:
    """This checker keeps `last_progress`, when the estimated time to go last hit a new low."""

    def __init__(self) -> None:
        self.last_progress, self._best = -math.inf, math.inf
        self._place = Pose(math.inf)

    def update(self, now: float, seconds_to_goal: float) -> bool:
        """Take an estimate of the time to the goal, and return whether it is a new low."""
        if gained := seconds_to_goal < self._best - GAIN:
            if math.isfinite(self._best):
                self.last_progress = now
            self._best = seconds_to_goal
        return gained

    def update_by_pose(self, now: float, pose: Pose) -> bool:
        """Return whether the robot has got elsewhere, which is progress if no goal is fixed."""
        if gained := math.dist(pose[:2], self._place[:2]) > ELSEWHERE:
            self.last_progress, self._place = now, pose
        return gained

    def excuse(self, seconds: float) -> None:
        """Leave out of account some time that was spent waiting."""
        self.last_progress += seconds

    def reset(self) -> None:
        """Make the next estimate the one to beat, however high, because the robot was moved."""
        self._best = math.inf
