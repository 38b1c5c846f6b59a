"""This module finds the people among what the laser sees, and keeps a track of each.

A person is whatever small thing moves, stands on floor that was free, or looks like legs.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.safety.person import BOTH, PAUSING, RADIUS, Person, rows_of
from pomdp_planners.robot.safety.segments import (
    THICKEST,
    THINNEST,
    TOGETHER,
    Segment,
    find_segments,
)
from pomdp_planners.robot.safety.view import View
from pomdp_planners.world.geometry import Pose

STRIDE, STANCE = 0.8, 0.45  # m between two legs at most: walking, and standing
STEP_ASIDE = 0.12  # m by which a foot that stays put may seem to shift
LOST_WALKING, LOST_PAUSING, LOST_STANDING = 1.2, 4.0, 20.0  # s out of sight
LOOK_AGAIN = 2.0  # s that the robot waits before it drops the tracks that it cannot see
EARLIER = (0.25, 0.9)  # s: the ages of the views that show what is new
OLD_VIEWS, OLD_PERIOD = 80, 0.75  # so many views, so many s apart, show what floor was free
SUDDEN = 1.5  # m within which someone who comes round a corner leaves no time for a second look
CLOSE_LOOK = 0.04  # m between two beams at most, or they could have missed a chair's leg


class PeopleTracker:
    """A `PeopleTracker` turns one view after another into `people`.

    The place is `inhabited` once someone has been seen to walk.
    """

    def __init__(self) -> None:
        self._tracks: list[Person] = []
        self.inhabited = False
        self._things = np.zeros(0, complex)  # the feet of tracks that turned out to be furniture
        self._views: deque[View] = deque()
        self._old_views: deque[View] = deque(maxlen=OLD_VIEWS)

    @property
    def people(self) -> list[Person]:
        """These are the tracks that are not known to be furniture."""
        return [each for each in self._tracks if each.is_plausible and not each.is_furniture]

    def see(self, view: View, unexplained: Mask, since: Floats) -> Mask:
        """Take in a view. Return which of its returns are of something that moves, or may.

        `since` says for each return when an obstacle was first seen there.
        """
        segments = find_segments(view, unexplained, since, self._earlier(view))
        claimed = self._associate(view, segments)
        self._give_birth([each for each in segments if id(each) not in claimed], claimed)
        seen = set(claimed.values())
        for person in set(self._tracks) - seen:
            missed = person.has_walked and view.stamp - person.seen > EARLIER[0]
            strange = unexplained & (since > person.arrived - 1)
            if missed and self._is_still_there(person, view, strange):
                person.linger(view.stamp)
        self._tracks = [each for each in self._tracks if each in seen or _survives(each, view)]
        for person in seen:
            if person.stands and person.has_come is None:
                parts = [each for each in segments if claimed.get(id(each)) is person]
                slim = any(x.width > THINNEST and (x.is_leg or person.has_walked) for x in parts)
                person.has_come = slim and self._was_free(rows_of(person.feet), person.arrived)
        self._recognise_things(view, seen)
        moving = np.zeros(len(unexplained), bool)
        walkers = [each for each in self.people if each.moves]
        for segment in segments:
            owner = claimed.get(id(segment))
            theirs = owner and owner.is_plausible and (owner.moves or not owner.stands)
            beside = any(abs(segment.centre - each.at(view.stamp)) < STANCE for each in walkers)
            moving[segment.members] = bool(theirs or (beside and not segment.is_fixed))
        return moving

    def shift(self, by: Pose) -> None:
        """Move the people with the robot's belief, which has jumped, and drop all else."""
        self._tracks, self._things = self.people, self._things[:0]
        self._views.clear()
        self._old_views.clear()
        for person in self._tracks:
            person.shift(by)

    def look_again(self, waited: float) -> None:
        """After so long a wait, forget who is out of sight, so that the robot goes and looks."""
        if waited >= LOOK_AGAIN and self._views:
            since = self._views[-1].stamp - LOST_PAUSING
            self._tracks = [each for each in self._tracks if each.is_furniture or each.seen > since]

    def _recognise_things(self, view: View, seen: set[Person]) -> None:
        """Spare the robot a second wait for one thing, until beams pass where it stood."""
        if len(self._things):
            self._things = self._things[~view.passes(rows_of(self._things.tolist()), BOTH)]
        for person in self._tracks:
            if person in seen and person.stands and person.is_plausible:
                feet = np.array(person.feet)
                known = (np.abs(feet[:, None] - self._things) < STEP_ASIDE).any(axis=1)
                if person.is_furniture and not person.is_known_thing:
                    self._things = np.append(self._things, feet[~known])
                person.is_known_thing = person.is_furniture or bool(known.all())

    def _is_still_there(self, person: Person, view: View, strange: Mask) -> bool:
        """Return whether a walker's place shows something `strange`, or on floor that was free."""
        there = np.abs(view.places @ (1, 1j) - person.place) < RADIUS
        if there.sum() < 3:
            return False
        middle = np.median(view.places[there], axis=0)[None]
        return (there & strange).sum() > 2 or self._was_free(middle, person.arrived)

    def _was_free(self, places: Floats, until: float) -> bool:
        """Return whether two old views in a row have shown bare floor at some places (n, 2)."""
        before = False
        for view in self._old_views:
            near = math.dist(view.laser[:2], places[0]) * view.spacing < CLOSE_LOOK
            free = near and view.stamp < until and view.passes(places, BOTH).all()
            if free and before:
                return True
            before = bool(free)
        return False

    def _earlier(self, view: View) -> list[View]:
        views = self._views
        while len(views) > 1 and view.stamp - views[1].stamp >= EARLIER[1]:
            views.popleft()
        old = [each for each in views if EARLIER[0] <= view.stamp - each.stamp < 2 * EARLIER[1]]
        views.append(view)
        if not self._old_views or view.stamp - self._old_views[-1].stamp >= OLD_PERIOD:
            self._old_views.append(view)
        return old[:1] + old[1:][-1:]

    def _associate(self, view: View, segments: list[Segment]) -> dict[int, Person]:
        """Give each track its nearest segments, two at most. Return the owners, by segment."""
        pairs, stamp = [], view.stamp
        for person in self._tracks:
            expected, gate = person.at(stamp), STRIDE / 2 + float(person.doubt(stamp, 0.0))
            for segment in segments:
                shift = min(abs(segment.centre - foot) for foot in person.feet)
                distance = abs(segment.centre - expected)
                if shift < STEP_ASIDE and (
                    person.stands or not person.has_walked or not segment.is_fixed
                ):
                    pairs.append((shift - person.stands, person, segment))
                elif distance < gate and _may_step_to(person, segment):
                    pairs.append((distance + (not person.has_walked) * 0.2, person, segment))
        owners: dict[int, Person] = {}
        parts: dict[Person, list[Segment]] = {}
        for _, person, segment in sorted(pairs, key=lambda pair: pair[0]):
            own = parts.get(person, [])
            if id(segment) not in owners and (not own or _are_legs(own, segment)):
                owners[id(segment)], parts[person] = person, [*own, segment]
        for person in [each for each in self._tracks if each in parts]:  # the oldest first
            if own := parts.pop(person, []):
                for other in segments if len(own) == 1 and own[0].is_leg else ():
                    # Two legs that were first seen apart have a track each, until one takes both.
                    owner = owners.get(id(other))
                    free = not owner or (len(parts.get(owner, ())) == 1 and not owner.has_walked)
                    beside = abs(other.centre - own[0].centre) < TOGETHER and person.is_plausible
                    if free and beside and _are_legs(own, other):
                        parts = {each: its for each, its in parts.items() if each is not owner}
                        owners[id(other)], own = person, [*own, other]
                person.see(view, own)
        return owners

    def _give_birth(self, left: list[Segment], owners: dict[int, Person]) -> None:
        self.inhabited = self.inhabited or any(each.has_walked for each in self._tracks)
        left = [
            each
            for each in left
            if each.is_new
            or (each.is_leg and not each.is_mapped)
            or (self.inhabited and _may_be_emerging(each))
        ]
        while left:
            parts = [left.pop()]
            other = min(left, key=lambda each: abs(each.centre - parts[0].centre), default=None)
            if other and _are_legs(parts, other):
                left = [each for each in left if each is not other]
                parts.append(other)
            self._tracks.append(person := Person(parts))
            owners.update(dict.fromkeys(map(id, parts), person))


def _may_be_emerging(segment: Segment) -> bool:
    """Return whether a segment may be the first sight of a leg that comes round a corner."""
    unknown = segment.is_hidden and not segment.is_fixed and len(segment.members) > 1
    return unknown and segment.distance < SUDDEN and segment.width < THICKEST


def _may_step_to(person: Person, segment: Segment) -> bool:
    """Return whether a segment that is not where the person's feet were can be theirs."""
    if person.is_furniture or not person.is_plausible:  # a chair must not take a walker's leg
        return False
    if person.stands and not person.has_walked:
        return segment.is_leg and abs(segment.centre - person.place) < TOGETHER
    likely = segment.is_leg or abs(segment.centre - person.at(segment.stamp)) < TOGETHER
    return segment.is_new or (likely and not segment.is_fixed)


def _survives(person: Person, view: View) -> bool:
    """Return whether to keep a track that this view did not show."""
    unseen = view.stamp - person.seen
    places = person.feet if person.stands else [person.at(view.stamp)]
    aside = BOTH if person.stands else RADIUS
    # What has never walked, and now shows as part of something larger, was never a leg.
    merged = (np.abs(view.places @ (1, 1j) - places[0]) < STEP_ASIDE).sum() > 1
    gone = view.passes(rows_of(places), aside).all()
    person.misses += bool(gone or (merged and not person.has_walked and not person.is_furniture))
    if not (person.stands or person.has_walked):
        return unseen < 0.5 and not person.misses
    least = LOST_WALKING if abs(person.velocity) > PAUSING else LOST_PAUSING
    kept = min(least + 3 * person.still_for * person.stands, LOST_STANDING)
    return person.misses < 2 and (unseen < kept or person.is_furniture)


def _are_legs(own: list[Segment], other: Segment) -> bool:
    """Return whether a segment can be the second leg beside the one in `own`."""
    apart = STRIDE if own[0].is_new or other.is_new else STANCE
    slim = max(own[0].width, other.width) < 1.5 * THICKEST
    return len(own) == 1 and slim and abs(own[0].centre - other.centre) < apart
