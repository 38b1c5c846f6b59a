"""Two small memories of a drive: the commands sent, and the progress made."""

from __future__ import annotations

import math

from pomdp_planners.world.geometry import Pose

GAIN = 1.0  # seconds off the best estimate so far that count as progress
ELSEWHERE = 1.0  # m


class ProgressChecker:
    """`last_gain` is when the estimate of the time to the goal last reached a new low."""

    def __init__(self, now: float) -> None:
        self.last_gain, self._best = now, math.inf
        self._place = Pose(math.inf)

    def note(self, now: float, seconds_to_goal: float) -> bool:
        """Whether this estimate is a new low."""
        if gained := seconds_to_goal < self._best - GAIN:
            if math.isfinite(self._best):
                self.last_gain = now
            self._best = seconds_to_goal
        return gained

    def note_place(self, now: float, pose: Pose) -> bool:
        """With no fixed goal, getting anywhere else is progress."""
        if gained := math.dist(pose[:2], self._place[:2]) > ELSEWHERE:
            self.last_gain, self._place = now, pose
        return gained

    def forget(self) -> None:
        """The robot was moved, so the next estimate is the one to beat, however high it is."""
        self._best = math.inf
