"""This module selects the pose hypothesis to drive by, and says when the robot has arrived."""

from __future__ import annotations

import math

from pomdp_planners.robot.signals import SURE, Hypothesis, PoseBelief, is_near
from pomdp_planners.world.floor_plan import Point

ARRIVED = 0.9  # the share of the belief that must be at the goal
HYSTERESIS = 0.2  # the selected one is kept while it has this share of the heaviest's weight


class HypothesisSelector:
    """A `HypothesisSelector` keeps to one hypothesis, so that the robot does not dither.

    If that one is at the goal and too much of the belief is not, the next heaviest takes over.
    Driving for that one shows the laser other places, and so tells them apart.
    """

    def __init__(self) -> None:
        self._selected: Hypothesis | None = None
        self._probing = False

    def select(self, belief: PoseBelief) -> PoseBelief:
        """Return the belief with the selected hypothesis first."""
        every, before = belief.hypotheses, self._selected
        least = (1 - ARRIVED) / (2 * len(every)) if self._probing else HYSTERESIS * belief.weight
        own = every[0]
        if before is not None and not is_near(belief.pose, before.pose):
            own = next((h for h in every if h.weight > least and is_near(h.pose, before.pose)), own)
        self._selected, self._probing = own, self._probing and own is not every[0]
        others = tuple(h for h in every if h is not own)
        return PoseBelief(belief.stamp, own.pose, own.covariance, own.weight, others, belief.lost)

    def reject(self, belief: PoseBelief) -> None:
        """Select the heaviest hypothesis elsewhere, because the present one has no route."""
        before = self._selected
        for other in belief.hypotheses:
            if before and not is_near(other.pose, before.pose) and other.weight > 1 - SURE:
                self._selected, self._probing = other, True
                return

    def has_arrived(self, belief: PoseBelief, goal: Point, tolerance: float) -> bool:
        """Return whether enough weight is at the goal; if not, select a hypothesis elsewhere."""
        away = [h for h in belief.hypotheses if math.dist(h.pose[:2], goal) > 1.5 * tolerance]
        if sum(hypothesis.weight for hypothesis in away) <= 1 - ARRIVED:
            return True
        self._selected, self._probing = away[0], True
        return False
