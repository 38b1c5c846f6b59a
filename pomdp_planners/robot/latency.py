"""This module estimates how late a base obeys, by comparing its motion with its commands."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pomdp_planners.robot.signals import Command, PoseBelief

CANDIDATES = np.linspace(0, 0.4, 17)  # s
WINDOW, LONGEST_WINDOW = 0.25, 0.8  # s between two beliefs that are compared
DEVIATIONS = np.array([0.01, 0.025])  # m and rad, of the believed motion in a window
OUTLIER = 16.0  # squared deviations
MEMORY = 0.98  # the share of the evidence that is kept at each window


class LatencyEstimator:
    """This estimator keeps `seconds`, the delay of the commands that best explains the motion.

    That covers the link, the base's controller and its inertia. It is 0 until the speed or the turn
    rate first changes, since only a change tells one delay from another.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._misfit = 2 * CANDIDATES  # in doubt, the shorter
        self._before: PoseBelief | None = None

    def update(self, belief: PoseBelief, sent: Sequence[tuple[float, Command]]) -> None:
        """Take a belief, and the recent commands with the times from which they held."""
        before = self._before
        if before and 0 <= belief.stamp - before.stamp < WINDOW - 1e-6:
            return
        self._before = belief
        if not (before and sent and 0 < belief.stamp - before.stamp < LONGEST_WINDOW):
            return
        times = np.array([*(time for time, _ in sent), max(sent[-1][0], belief.stamp)])
        steps = np.array([command for _, command in sent]) * np.diff(times)[:, None]
        totals = np.vstack([(0, 0), steps.cumsum(axis=0)]).T
        stamps = np.array([[before.stamp], [belief.stamp]]) - CANDIDATES
        told = np.column_stack(
            [np.diff(np.interp(stamps, times, each), axis=0)[0] for each in totals]
        )
        x, _, yaw = before.pose.to(belief.pose)
        misfit = (((told - (x, yaw)) / DEVIATIONS) ** 2).sum(axis=1)
        if misfit.min() < OUTLIER:  # or else the base was held, or the belief has jumped
            self._misfit = MEMORY * self._misfit + np.minimum(misfit, OUTLIER)
            self.seconds = float(CANDIDATES[self._misfit.argmin()])
