"""This module looks round one piece of a room, view by view, until enough has been seen."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.tasks.search.person_belief import MAX_EVIDENCE
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

EXHAUSTED = 0.1  # a viewpoint is given up on the way when only this share of its gain is left
NEAR = 0.4  # m: viewpoints so near one that was tried are not tried
EVEN = 1e-12  # keeps a piece that the prior rules out searchable


class Visit:
    """A `Visit` weighs points by their probability as it begins, so a second one tries corners."""

    def __init__(self, plan: SearchPlan, piece: int, weights: Floats) -> None:
        self._visibility, self.piece = plan.visibility, piece
        self._left = (weights + EVEN) * (plan.visibility.floor.piece == piece)
        self._enough = (1 - plan.options.coverage) * self._left.sum()
        self._untried = np.ones(len(plan.visibility.viewpoints), bool)
        self._view, self._first_gain = 0, 0.0
        self.detected = False

    @property
    def covered(self) -> bool:
        """This says whether the share `coverage` of the piece's probability has been seen."""
        return bool(self._left.sum() <= self._enough)

    @property
    def out_of_sight(self) -> Mask:
        """This marks the points that no untried viewpoint shows, if the piece is not covered."""
        shown = self._untried @ self._visibility.sight > 0
        return (self._left > 0) & ~shown & (not self.covered)

    @property
    def view_exhausted(self) -> bool:
        """This says whether nearly all that the viewpoint shows has been seen on the way there."""
        return self._gain() <= EXHAUSTED * self._first_gain

    def note(self, likelihood: Floats, detections: Floats) -> None:
        """Take in a frame's likelihood (n,) and its detections (k, 2)."""
        floor = self._visibility.floor
        self._left = np.minimum(self._left * likelihood, MAX_EVIDENCE)
        self.detected |= any(floor.piece_at(*point) == self.piece for point in detections)

    def next_view(self, pose: Pose) -> Point | None:
        """Return where to drive, or None if every viewpoint that could help has been tried."""
        visibility, floor = self._visibility, self._visibility.floor
        paths = floor.paths_from(floor.nearest(*pose[:2]))
        if (view := visibility.best_view(self._left, paths, self._untried)) is None:
            return None
        self._view, places = view, floor.points[visibility.viewpoints]
        self._first_gain = self._gain()
        self._untried &= np.hypot(*(places - places[view]).T) > NEAR
        return float(places[view, 0]), float(places[view, 1])

    def _gain(self) -> float:
        return float(self._left[self._visibility.shown(self._view)].sum())
