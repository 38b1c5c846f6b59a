"""This module runs a search as a control loop: it chooses a piece, and drives to its viewpoints."""

from __future__ import annotations

import math
from itertools import groupby

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.solving import DriveProblem
from pomdp_planners.robot.people.detections import SILENCE, SILENT, FrameQueue, Sighting
from pomdp_planners.robot.renewal import LOST_GOAL, goal_on
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import PolicyFuture
from pomdp_planners.tasks.base import TaskController
from pomdp_planners.tasks.search.person_belief import Confirmer, PersonBelief
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.tasks.search.room_selector import RoomSelector
from pomdp_planners.tasks.search.visit import Visit
from pomdp_planners.world.floor_plan import Point

SUSPECT_RADIUS = 1.0  # m
MOST_FAILURES = 3  # drives in a row
MOST_VISITS = 15  # for each piece, on average; a guard against a policy that shuns one


class SearchController(TaskController):
    """This controller visits rooms until the detector's `frames` confirm a sighting.

    With `patrol` only a fault ends it: it makes its rounds, and `sighting` is the newest.
    """

    def __init__(
        self, context: Context, plan: SearchPlan, frames: FrameQueue, *, patrol: bool = False
    ) -> None:
        super().__init__(context)
        self.plan, self._frames, self._patrol = plan, frames, patrol
        self._floor = plan.visibility.floor
        self.person, self.selector = PersonBelief(plan), RoomSelector(plan, context.rng.spawn(1)[0])
        self.sighting: Sighting | None = None
        self.visited: list[int] = []  # pieces
        self._confirmer = Confirmer(plan)
        self._visit: Visit | None = None
        self._postponed: Visit | None = None  # for the sake of an unconfirmed sighting
        self._next: tuple[Point, PolicyFuture] | None = None  # a viewpoint, and the way to it
        self._heard = self._standing_at = -math.inf
        self._failures, self._skipping = 0, False

    @property
    def visited_rooms(self) -> tuple[str, ...]:
        """These are the rooms visited, in order. Pieces of one room in a row are one visit."""
        names = self._floor.piece_names
        return tuple(name for name, _ in groupby(names[piece] for piece in self.visited))

    def room_of(self, seen: Sighting) -> str:
        """Return the name of the room in which the person was seen."""
        return self._floor.names[self._floor.room_at(seen.x, seen.y)]

    def skip_view(self) -> None:
        """Give up the viewpoint that the robot is driving to."""
        self._skipping = True

    def _control(self, now: float, belief: PoseBelief) -> Command:
        self._watch(now, belief)
        if now - self._heard > SILENCE:
            fault = PlannerError(SILENT, ErrorCode.NO_DETECTIONS)
            return self._wait(now, self._heard, fault, SILENCE)
        if not self._patrol:
            self._conclude()
        if self.outcome:
            return Command()
        if self._skipping:
            self._skipping = False
            return self._halt(now)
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

    def _watch(self, now: float, belief: PoseBelief) -> None:
        """Take in each frame, once the robot's pose at its time is known."""
        for stamp, seconds, pose, points in self._frames.until(belief):
            self._heard = now
            in_view = self.plan.visibility.in_view(self._space.grid, pose)
            self.sighting = self._confirmer.add(stamp, points) or self.sighting
            detections = points[:0] if self._patrol else points  # or a patrol would stay with them
            likelihood = self.person.update(seconds, in_view, detections)
            for visit in filter(None, (self._visit, self._postponed)):
                visit.note(likelihood, detections)
            suspect = self._confirmer.suspect
            if suspect is not None and not (self._patrol or self._postponed):
                self._investigate(suspect, now)

    def _investigate(self, suspect: Floats, now: float) -> None:
        """Stop, and look round a likely sighting before going on."""
        near = np.hypot(*(self._floor.points - suspect).T) < SUSPECT_RADIUS
        self._postponed = self._visit
        self._visit = Visit(self.plan, self._floor.piece_at(*suspect), near * 1.0)
        self._halt(now)

    def _conclude(self) -> None:
        miss = max(self.person.missed, self.person.missed_still.sum())
        sure = miss <= self.plan.options.give_up and not self.person.uninspected.any()
        if seen := self.sighting:
            place = f"{self.room_of(seen)}, at ({seen.x:.2f}, {seen.y:.2f})"
            self.outcome = Outcome(ErrorCode.NONE, f"found the person in {place}")
        elif sure or len(self.visited) > MOST_VISITS * len(self._floor.piece_names):
            message = (
                f"nobody was found in {len(self.visited_rooms)} visits to rooms; a person at home "
                f"would have been seen with a chance of {max(1 - miss, 0):.0%}"
            )
            if self._floor.unreachable:
                message += f". Out of reach, and not searched: {', '.join(self._floor.unreachable)}"
            raise PlannerError(message, ErrorCode.NOT_FOUND)

    def _drive(self, navigator: Navigator, now: float, belief: PoseBelief) -> Command:
        assert self._visit is not None
        command = navigator.step(now, belief)
        if (failure := navigator.outcome) and failure.code:
            self._failures += 1
            if self._failures >= MOST_FAILURES:
                raise PlannerError(failure.message, failure.code)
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
        plan, weights = self.plan, self.person.weights
        if visit and not self._patrol and self.person.missed <= plan.options.give_up:
            # Before giving up, look where the policy would not.
            self.person.missed_still[visit.out_of_sight] = 0
            uninspected = self.person.uninspected
            weights = uninspected if uninspected.any() else self.person.missed_still
            piece = int((self._floor.by_piece(weights) / plan.seconds[visit.piece]).argmax())
        else:
            piece = self.selector.choose(self.person.pieces, bool(visit and visit.detected))
        self._visit = Visit(plan, piece, weights)
        self.visited.append(piece)
        return self._visit.next_view(belief.pose)

    def _halt(self, now: float) -> Command:
        """Drop the drive. A new one begins from a standstill, so it waits out the braking."""
        if self.navigator:
            self._standing_at = now + self._robot.max_speed / self._robot.max_acceleration
            self.navigator = None
        return Command()
