"""Which hypothesis of the pose the robot drives by, and when it may say that it has arrived."""

from __future__ import annotations

import math

from pomdp_planners.robot.signals import SURE, Hypothesis, PoseBelief, is_near
from pomdp_planners.world.floor_plan import Point

ARRIVED = 0.9  # the share of the belief that must be at the goal
LOYALTY = 0.2  # the one driven by is kept while it has this share of the heaviest's weight
NEIGHBOURS = 1.0  # m within which other hypotheses enter the policy's belief


class HypothesisSelector:
    """It keeps to one hypothesis, so that the robot does not dither between two.

    If that one is at the goal and too much of the belief is not, the next heaviest takes over.
    Driving for that one shows the laser other places, and so tells them apart.
    """

    def __init__(self) -> None:
        self._own: Hypothesis | None = None
        self._probing = False

    def of(self, belief: PoseBelief) -> PoseBelief:
        """The belief with the chosen hypothesis first, and only its neighbours as rivals."""
        every, before = belief.hypotheses, self._own
        least = (1 - ARRIVED) / (2 * len(every)) if self._probing else LOYALTY * belief.weight
        if before is None or is_near(belief.pose, before.pose):
            own = every[0]
        else:
            own = next(
                (h for h in every if h.weight > least and is_near(h.pose, before.pose)), every[0]
            )
        self._own, self._probing = own, self._probing and own is not every[0]
        near = (
            h for h in every if h is not own and math.dist(h.pose[:2], own.pose[:2]) < NEIGHBOURS
        )
        return PoseBelief(belief.stamp, own.pose, own.covariance, own.weight, tuple(near))

    def pass_over(self, belief: PoseBelief) -> None:
        """The chosen hypothesis has no route, so the heaviest that is elsewhere gets its turn."""
        for other in belief.hypotheses:
            if self._own and not is_near(other.pose, self._own.pose) and other.weight > 1 - SURE:
                self._own, self._probing = other, True
                return

    def has_arrived(self, belief: PoseBelief, goal: Point, tolerance: float) -> bool:
        """Asked when the chosen hypothesis is at the goal. If not, another is chosen."""
        away = [h for h in belief.hypotheses if math.dist(h.pose[:2], goal) > 1.5 * tolerance]
        if sum(hypothesis.weight for hypothesis in away) <= 1 - ARRIVED:
            return True
        self._own, self._probing = away[0], True
        return False
