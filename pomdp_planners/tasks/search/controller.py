"""This module holds what every search does: keep the belief, confirm a find, or give up."""

from __future__ import annotations

import math
from abc import abstractmethod
from itertools import groupby

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.people.detections import SILENCE, SILENT, Frame, FrameQueue, Sighting
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.tasks.base import TaskController
from pomdp_planners.tasks.search.person_belief import Confirmer, PersonBelief
from pomdp_planners.tasks.search.plan import SearchPlan

SUSPECT_RADIUS = 1.0  # m
MOST_FAILURES = 3  # drives in a row
MOST_ROUNDS = 15  # of the home; a guard against a policy that shuns a part of it


class SearchController(TaskController):
    """This controller looks about until the detector's `frames` confirm a sighting.

    With `patrol` only a fault ends it, and `sighting` is the newest.
    """

    def __init__(
        self, context: Context, plan: SearchPlan, frames: FrameQueue, *, patrol: bool = False
    ) -> None:
        super().__init__(context)
        self.plan, self._frames, self._patrol = plan, frames, patrol
        self._floor, self.person = plan.visibility.floor, PersonBelief(plan)
        self.sighting: Sighting | None = None
        self.visited: list[int] = []  # pieces
        self._confirmer = Confirmer(plan)
        self._heard = self._standing_at = -math.inf
        self._failures, self._skipping = 0, False

    @property
    def node(self) -> int:
        """This is the active node, if the policy is a finite-state controller."""
        return 0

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

    @abstractmethod
    def _search(self, now: float, belief: PoseBelief) -> Command:
        """Return the velocity that the policy asks for."""

    @abstractmethod
    def _take(self, now: float, frame: Frame, chances: Floats, likelihood: Floats) -> None:
        """Take note of a frame that the belief has had, with its chances (n,) of a detection."""

    @abstractmethod
    def _rounds(self, now: float) -> float:
        """Return about how many rounds of the home it has made."""

    @property
    def _last_resort(self) -> Floats | None:
        """These weights (n,) lead where the policy would not look, once it is about to give up."""
        person = self.person
        if self._patrol or person.missed > self.plan.options.give_up:
            return None
        return person.uninspected if person.uninspected.any() else person.missed_still

    def _control(self, now: float, belief: PoseBelief) -> Command:
        for frame in self._frames.until(belief):
            self._heard = now
            chances = self.plan.visibility.chances(self._space.grid, frame.pose, frame.seconds)
            self.sighting = self._confirmer.add(frame.stamp, frame.points) or self.sighting
            self._take(
                now, frame, chances, self.person.update(frame.seconds, chances, frame.points)
            )
        if now - self._heard > SILENCE:
            fault = PlannerError(SILENT, ErrorCode.NO_DETECTIONS)
            return self._wait(now, self._heard, fault, SILENCE)
        if not self._patrol:
            self._conclude(now)
        if self.outcome:
            return Command()
        if self._skipping:
            self._skipping = False
            return self._halt(now)
        return self._search(now, belief)

    def _conclude(self, now: float) -> None:
        miss = max(self.person.missed, self.person.missed_still.sum())
        sure = miss <= self.plan.options.give_up and not self.person.uninspected.any()
        if seen := self.sighting:
            place = f"{self.room_of(seen)}, at ({seen.x:.2f}, {seen.y:.2f})"
            self.outcome = Outcome(ErrorCode.NONE, f"found the person in {place}")
        elif sure or self._rounds(now) > MOST_ROUNDS:
            message = (
                f"nobody was found in {len(self.visited_rooms)} visits to rooms; a person at home "
                f"would have been seen with a chance of {max(1 - miss, 0):.0%}"
            )
            if self._floor.unreachable:
                message += f". Out of reach, and not searched: {', '.join(self._floor.unreachable)}"
            raise PlannerError(message, ErrorCode.NOT_FOUND)

    def _count_failure(self, failure: Outcome) -> None:
        self._failures += 1
        if self._failures >= MOST_FAILURES:
            raise PlannerError(failure.message, failure.code)

    def _halt(self, now: float) -> Command:
        """Drop the drive. A new one begins from a standstill, so it waits out the braking."""
        if self.navigator:
            self._standing_at = now + self._robot.max_speed / self._robot.max_acceleration
            self.navigator = None
        return Command()
