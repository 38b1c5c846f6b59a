"""This module runs a search whose actions are views, and stops to look at a likely sighting."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.people.detections import Frame, FrameQueue
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.tasks.search.controller import SUSPECT_RADIUS, SearchController
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.tasks.search.view_selector import OnlineSelector, RateSelector

LIKELY, UNLIKELY = 0.3, 0.15  # a place's probability at which it is looked at, and left again
GOT_ON = 20  # legs after which a failure is no longer one of a row
WELL_SEEN = 0.4  # of the detector's best chance, at which standing still is the way to look


class SearchByViews(SearchController):
    """This controller drives from view to view with no stop. It visits the rooms that it enters."""

    def __init__(
        self, context: Context, plan: SearchPlan, frames: FrameQueue, *, patrol: bool = False
    ) -> None:
        super().__init__(context, plan, frames, patrol=patrol)
        kind = RateSelector if plan.name == "rate" else OnlineSelector
        self.selector = kind(plan, context, self._weights)
        self._suspect: Mask | None = None  # the points round an unconfirmed sighting
        self._looking = False

    def _weights(self) -> Floats:
        last = self._last_resort if self._suspect is None else None
        return self.person.weights if last is None else last

    def _rounds(self, now: float) -> float:
        return (now - self._began) / self.plan.round_seconds

    def _take(self, now: float, frame: Frame, chances: Floats, likelihood: Floats) -> None:
        weights = self.person.weights
        self.selector.saw(chances > 0)
        if self._last_resort is not None:
            self.person.missed_still[self.selector.out_of_sight] = 0
        if self.visited[-1:] != [piece := self._floor.piece_at(*frame.pose[:2])]:
            self.visited.append(piece)
        for point in frame.points:
            near = np.hypot(*(self._floor.points - point).T) < SUSPECT_RADIUS
            if weights @ near > LIKELY or self._confirmer.suspect is not None:
                if self._suspect is None:
                    self._halt(now)  # the plan was for another belief
                self._suspect = near
        there = 0.0 if self._suspect is None else weights @ self._suspect
        if there < UNLIKELY and self._confirmer.suspect is None:
            self._suspect, self._looking = None, False
        elif self._suspect is not None:
            best = self.plan.visibility.detector.chance(frame.seconds)
            self._looking = bool(weights * self._suspect @ chances >= WELL_SEEN * best * there)

    def _search(self, now: float, belief: PoseBelief) -> Command:
        if self._looking or now < self._standing_at:
            return self._halt(now)
        navigator = self.navigator = self.navigator or self._context.navigator(self.selector)
        command = navigator.step(now, belief)
        if failure := navigator.outcome:
            if len(navigator.replan_seconds) > GOT_ON:
                self._failures = 0
            self._count_failure(failure)
            self.selector.give_up_view()
            return self._halt(now)
        return command
