"""This module runs a search whose actions are pieces of rooms, each of which it looks round."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.errors import PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.solving import DriveProblem
from pomdp_planners.robot.people.detections import Frame, FrameQueue
from pomdp_planners.robot.renewal import LOST_GOAL, goal_on
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import PolicyFuture
from pomdp_planners.tasks.search.controller import SUSPECT_RADIUS, SearchController
from pomdp_planners.tasks.search.patrol_model import WATCH
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.tasks.search.room_selector import RoomSelector
from pomdp_planners.tasks.search.visit import Visit
from pomdp_planners.world.floor_plan import Point

FRESH = 2.5  # s after a sighting for which a patrol has the person in view


class SearchByRooms(SearchController):
    """This controller has its `selector` choose a piece, and drives to that one's viewpoints."""

    def __init__(
        self, context: Context, plan: SearchPlan, frames: FrameQueue, *, patrol: bool = False
    ) -> None:
        super().__init__(context, plan, frames, patrol=patrol)
        self.selector = RoomSelector(plan, context.rng.spawn(1)[0])
        self._visit: Visit | None = None
        self._postponed: Visit | None = None  # for the sake of an unconfirmed sighting
        self._next: tuple[Point, PolicyFuture] | None = None  # a viewpoint, and the way to it

    @property
    def node(self) -> int:
        return self.selector.node

    def _rounds(self, now: float) -> float:
        return len(self.visited) / len(self._floor.piece_names)

    def _take(self, now: float, frame: Frame, chances: Floats, likelihood: Floats) -> None:
        for visit in filter(None, (self._visit, self._postponed)):
            visit.note(likelihood, frame.points)
        suspect = self._confirmer.suspect
        if suspect is not None and not (self._patrol or self._postponed):
            self._investigate(suspect, now)

    def _search(self, now: float, belief: PoseBelief) -> Command:
        if self.navigator:
            return self._drive(self.navigator, now, belief)
        try:
            self._begin_drive(now, belief)
        except PlannerError as error:  # a changed map may rule out a viewpoint
            if error.code not in LOST_GOAL:
                raise
        return Command()

    def _begin_drive(self, now: float, belief: PoseBelief) -> None:
        if self._next is None and now >= self._standing_at and (view := self._next_view(belief)):
            changed = self._space.grid.fingerprint != self.plan.map_fingerprint
            goal = goal_on(self._space, view, belief) if changed else view
            self._next = view, self._context.submit(DriveProblem(goal))
        if self._next and self._next[1].done():
            (view, future), self._next = self._next, None
            self.navigator = self._context.follow(future.result().policy, view)

    def _investigate(self, suspect: Floats, now: float) -> None:
        """Stop, and look round a likely sighting before going on."""
        near = np.hypot(*(self._floor.points - suspect).T) < SUSPECT_RADIUS
        self._postponed = self._visit
        self._visit = Visit(self.plan, self._floor.piece_at(*suspect), near * 1.0)
        self._halt(now)

    def _drive(self, navigator: Navigator, now: float, belief: PoseBelief) -> Command:
        assert self._visit is not None
        command = navigator.step(now, belief)
        if (failure := navigator.outcome) and failure.code:
            self._count_failure(failure)
        elif navigator.outcome or self._visit.covered or self._visit.view_exhausted:
            self._failures = 0
        else:
            return command
        return self._halt(now)

    def _next_view(self, belief: PoseBelief) -> Point | None:
        visit = self._visit
        if visit and not visit.covered and (target := visit.next_view(belief.pose)):
            return target
        if self._postponed:
            self._visit, self._postponed = self._postponed, None
            return self._next_view(belief)
        if visit and self._last_resort is not None:
            self.person.missed_still[visit.out_of_sight] = 0
        if visit and (weights := self._last_resort) is not None:
            rates = self._floor.by_piece(weights) / self.plan.seconds[visit.piece]
            return self._begin_visit(int(rates.argmax()), weights).next_view(belief.pose)
        detected = bool(visit and visit.detected and not self._patrol)
        piece = self.selector.choose(self.person.pieces, detected)
        return self._begin_visit(piece, self.person.weights).next_view(belief.pose)

    def _begin_visit(self, piece: int, weights: Floats) -> Visit:
        self._visit = Visit(self.plan, piece, weights)
        self.visited.append(piece)
        return self._visit


class PatrolByRooms(SearchByRooms):
    """This controller ends a visit on seeing the person there. A second visit is to watch them."""

    _watching_until = -math.inf

    def _search(self, now: float, belief: PoseBelief) -> Command:
        visit, seen = self._visit, self.sighting
        if not (visit and seen and now - seen.stamp < FRESH):
            self._watching_until = -math.inf
        elif now < self._watching_until:
            return Command()
        elif self._watching_until > -math.inf or self._floor.piece_at(*seen[1:]) == visit.piece:
            piece = self.selector.choose(self.person.pieces, True)
            self._begin_visit(piece, self.person.weights)
            self._watching_until = now + WATCH if piece == visit.piece else -math.inf
            self._next = None
            return self._halt(now)
        return super()._search(now, belief)
