"""One look round one room: viewpoint after viewpoint, until enough of it has been in view."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.tasks.search.person_belief import SUREST
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

SPENT = 0.1  # a viewpoint is given up on the way when only this part of its promise is left
NEAR = 0.4  # m: viewpoints so near one that was tried are not tried
EVEN = 1e-12  # keeps a room that the prior rules out searchable


class Visit:
    """Spots count by their probability as the visit begins, so a second one tries the corners."""

    def __init__(self, plan: SearchPlan, room: int, weights: Floats) -> None:
        self._survey, self.room = plan.survey, room
        self._left = (weights + EVEN) * (plan.survey.floor.room == room)
        self._enough = (1 - plan.options.coverage) * self._left.sum()
        self._untried = np.ones(len(plan.survey.viewpoints), bool)
        self._view, self._promise = 0, 0.0
        self.glimpsed = False

    @property
    def covered(self) -> bool:
        return bool(self._left.sum() <= self._enough)

    @property
    def out_of_sight(self) -> Mask:
        """If it could not cover its room: the spots that no untried viewpoint shows."""
        shown = self._untried @ self._survey.sight > 0
        return (self._left > 0) & ~shown & (not self.covered)

    @property
    def view_spent(self) -> bool:
        return self._offered() <= SPENT * self._promise

    def note(self, likelihood: Floats, detections: Floats) -> None:
        floor = self._survey.floor
        self._left = np.minimum(self._left * likelihood, SUREST)
        self.glimpsed |= any(floor.room_at(*point) == self.room for point in detections)

    def next_view(self, pose: Pose) -> Point | None:
        """Where to drive, or None if every viewpoint that could help has been tried."""
        survey, floor = self._survey, self._survey.floor
        view = survey.best_view(
            self._left, floor.paths_from(floor.nearest(*pose[:2])), self._untried
        )
        if view is None:
            return None
        self._view, places = view, floor.points[survey.viewpoints]
        self._promise = self._offered()
        self._untried &= np.hypot(*(places - places[view]).T) > NEAR
        return float(places[view, 0]), float(places[view, 1])

    def _offered(self) -> float:
        return float(self._left[self._survey.shown(self._view)].sum())
