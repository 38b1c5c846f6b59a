"""This module tracks the people whom the laser sees, and predicts where they will be.

Each has a Kalman filter of constant velocity. A person is whatever small thing moves, or stands on
what look like legs.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.safety.segments import (
    THICKEST,
    THINNEST,
    TOGETHER,
    Segment,
    find_segments,
)
from pomdp_planners.robot.safety.view import View

RADIUS = 0.25  # m: a body, which overhangs its legs
STRIDE, STANCE = 0.8, 0.45  # m between two legs at most: walking, and standing
LEG = 0.095  # m: the least mean width of the leg of someone who has not been seen to move
STEP_ASIDE = 0.12  # m by which a foot that stays put may seem to shift
BOTH, ONE = 0.05, 0.14  # m: the error of a position that comes from both legs, and from one
AGILITY = 1.0  # m^2/s^3: the density of the acceleration's noise
WALKING, FASTEST = 1.0, 2.5  # m/s
MOVED, STILL = 0.3, 0.15  # m from its first place at which it has walked; and from where it stands
SETTLED = 0.8  # s in one place after which it stands
LOST_WALKING, LOST_STANDING = 1.2, 20.0  # s out of sight
LOOK_AGAIN = 2.0  # s that the robot waits for someone whom it cannot see
EARLIER = (0.25, 0.9)  # s: the ages of the views that show what is new
# How fast the place where someone may be grows about the prediction, m/s.
SPREAD_UNKNOWN, SPREAD = 1.1, 0.5
SETTING_OFF = 1.0  # m/s^2
STIRRED = 0.07  # m by which a foot of someone who stands must move, if it leaves its print
# What stands still through so long a wait is taken for furniture, s: by how many of two signs it
# has shown, that it came walking and that it has two legs.
PAIRS = 5  # views that must show two legs
DOUBTS = (8.0, 45.0, math.inf)


@dataclass(eq=False)
class Person:
    """A `Person` is a track. `place` and `velocity` are in the map, as of when it was `seen`."""

    place: complex
    seen: float
    error: float
    feet: list[complex] = field(default_factory=list)  # the centres of its last segments
    velocity: complex = 0j
    has_walked: bool = False
    is_furniture: bool = False

    def __post_init__(self) -> None:
        self._first = self._spot = self.place
        self._arrived = self._born = self.seen
        self._variances = self.error**2, 0.0, WALKING**2  # of the place, across, of the velocity
        self.feet = self._prints = self.feet or [self.place]
        self.pairs = self.misses = self._steps = 0
        self._girth, self._weight = 0.0, 1e-9  # sums for the mean width since it last moved

    @property
    def still_for(self) -> float:
        """This is how long it has been seen in one place."""
        return self.seen - self._arrived

    @property
    def stands(self) -> bool:
        """This says whether it has stayed in one place for a while."""
        return self.still_for >= SETTLED

    @property
    def is_plausible(self) -> bool:
        """This says whether it walks, is too young to tell, or is as thick as a leg."""
        if not self.stands and (self.has_walked or self.seen - self._born < SETTLED):
            return True
        return self._girth / self._weight > (THINNEST if self.has_walked else LEG)

    def settle(self) -> None:
        """Take it to have stood there for a while."""
        self._arrived = self._born = self.seen - SETTLED

    def at(self, times: Floats | float) -> complex:
        """Return where it is expected at some times."""
        return self.place + (not self.stands) * self.velocity * (times - self.seen)  # type: ignore[return-value]

    def doubt(self, now: float, ahead: Floats | float) -> Floats:
        """Return how far it may be from there, so many seconds from now."""
        seconds, least = now - self.seen + np.asarray(ahead), self.error + 0.03
        if self.stands:  # they may set off at any time, and their first steps are hard to see
            seconds = np.minimum(seconds, 0.3 + np.asarray(ahead))
            return least + SETTING_OFF / 2 * seconds * (seconds + 0.2)
        return least + seconds * (SPREAD_UNKNOWN if self.seen - self._born < 0.3 else SPREAD)

    def see(self, view: View, parts: list[Segment]) -> None:
        """Update by one or two segments of a view."""
        place, stamp, self.error = _measure(parts)
        seconds, (pp, pv, vv) = max(stamp - self.seen, 0.0), self._variances
        expected = self.place + self.velocity * seconds
        pp += seconds * (2 * pv + seconds * vv) + AGILITY * seconds**3 / 3
        pv, vv = pv + seconds * vv + AGILITY * seconds**2 / 2, vv + AGILITY * seconds
        total, innovation = pp + self.error**2, place - expected
        self.place, self.seen = expected + pp / total * innovation, stamp
        self.velocity += pv / total * innovation
        self.velocity *= min(1.0, FASTEST / max(abs(self.velocity), 1e-9))
        self._variances = pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total
        self.feet, self.misses = [part.centre for part in parts], 0
        lifted = max(min(abs(foot - each) for each in self._prints) for foot in self.feet)
        if abs(place - self._spot) > STILL or (self.stands and lifted > STIRRED):
            # A fixed thing seems to shift as the view of it does, so the floor must have changed.
            moved = (
                any(part.is_new for part in parts) or view.passes(_rows(self._prints), 0.02).any()
            )
            if moved or not self.stands:
                self._spot, self._prints, self._arrived, self.pairs = place, self.feet, stamp, 0
                self._girth, self._weight = self._girth / self._weight / 1e3, 1e-3
                self._steps += moved
            if self._steps > 1 and abs(place - self._first) > MOVED:
                self.has_walked, self.is_furniture = True, False
        if abs(self.feet[0] - self.feet[-1]) > STEP_ASIDE and any(part.is_leg for part in parts):
            self.pairs += 1
            self.is_furniture &= self.pairs != PAIRS
        widest = max(parts, key=lambda part: part.width)
        self._weight += (weight := 1 / max(widest.distance, 0.5) ** 2)
        self._girth += weight * widest.width * (widest.is_leg or self.has_walked)


class PeopleTracker:
    """A `PeopleTracker` turns one view after another into `people`."""

    def __init__(self) -> None:
        self._tracks: list[Person] = []
        self._views: deque[View] = deque()

    @property
    def people(self) -> list[Person]:
        """These are the tracks that are not known to be furniture."""
        return [each for each in self._tracks if each.is_plausible and not each.is_furniture]

    def see(self, view: View, unexplained: Mask, remembered: Mask) -> Mask:
        """Take in a view. Return which of its returns are of something that moves, or may."""
        segments = find_segments(view, unexplained, remembered, self._earlier(view))
        claimed = self._associate(view, segments)
        self._give_birth([each for each in segments if id(each) not in claimed], claimed)
        seen = set(claimed.values())
        self._tracks = [each for each in self._tracks if each in seen or _survives(each, view)]
        moving = np.zeros(len(unexplained), bool)
        walkers = [each for each in self.people if each.has_walked]
        for segment in segments:
            owner = claimed.get(id(segment))
            theirs = owner and owner.is_plausible and (owner.has_walked or not owner.stands)
            beside = any(abs(segment.centre - each.at(view.stamp)) < STANCE for each in walkers)
            moving[segment.members] = bool(theirs or (beside and not segment.is_fixed))
        return moving

    def lose_faith(self, waited: float) -> None:
        """After so long a wait, forget who is out of sight, and take what stays for furniture."""
        now = self._views[-1].stamp if self._views else 0.0
        self._tracks = [
            each
            for each in self._tracks
            if each.is_furniture or min(waited, now - each.seen) < LOOK_AGAIN
        ]
        for each in self._tracks:
            signs = each.has_walked + (each.pairs >= PAIRS)
            each.is_furniture |= min(waited, each.still_for) > DOUBTS[signs]

    def _earlier(self, view: View) -> list[View]:
        views = self._views
        while len(views) > 1 and view.stamp - views[1].stamp >= EARLIER[1]:
            views.popleft()
        old = [each for each in views if EARLIER[0] <= view.stamp - each.stamp < 2 * EARLIER[1]]
        views.append(view)
        return old[:1] + old[1:][-1:]

    def _associate(self, view: View, segments: list[Segment]) -> dict[int, Person]:
        """Give each track its nearest segments, two at most. Return the owners, by segment."""
        pairs, stamp = [], view.stamp
        for person in self._tracks:
            expected, gate = person.at(stamp), STRIDE / 2 + float(person.doubt(stamp, 0.0))
            for segment in segments:
                shift = min(abs(segment.centre - foot) for foot in person.feet)
                distance = abs(segment.centre - expected)
                if shift < STEP_ASIDE and not (segment.is_fixed and person.has_walked):
                    pairs.append((shift - person.stands, person, segment))
                elif distance < gate and _may_step_to(person, segment):
                    pairs.append((distance + (not person.has_walked) * 0.2, person, segment))
        owners: dict[int, Person] = {}
        parts: dict[Person, list[Segment]] = {}
        for _, person, segment in sorted(pairs, key=lambda pair: pair[0]):
            own = parts.get(person, [])
            if id(segment) not in owners and (not own or _are_legs(own, segment)):
                owners[id(segment)], parts[person] = person, [*own, segment]
        for person, own in parts.items():
            for other in segments if len(own) == 1 and own[0].is_leg else ():
                beside = abs(other.centre - own[0].centre) < TOGETHER
                if beside and id(other) not in owners and _are_legs(own, other):
                    owners[id(other)], own = person, [*own, other]
            person.see(view, own)
        return owners

    def _give_birth(self, left: list[Segment], owners: dict[int, Person]) -> None:
        left = [each for each in left if each.is_leg or each.is_new]
        while left:
            parts = [left.pop()]
            other = min(left, key=lambda each: abs(each.centre - parts[0].centre), default=None)
            if other and _are_legs(parts, other):
                left = [each for each in left if each is not other]
                parts.append(other)
            self._tracks.append(person := Person(*_measure(parts), [s.centre for s in parts]))
            if all(part.is_fixed for part in parts):
                person.settle()
            owners.update(dict.fromkeys(map(id, parts), person))


def _may_step_to(person: Person, segment: Segment) -> bool:
    """Return whether a segment that is not where the person's feet were can be theirs."""
    if person.stands and not person.has_walked:  # it may be a chair, which must not take a walker
        return segment.is_leg and abs(segment.centre - person.place) < (
            0.3 if segment.is_new else STANCE
        )
    return segment.is_new or (segment.is_leg and not segment.is_fixed)


def _survives(person: Person, view: View) -> bool:
    """Return whether to keep a track that this view did not show."""
    unseen = view.stamp - person.seen
    places = person.feet if person.stands else [person.at(view.stamp)]
    aside = BOTH if person.stands else RADIUS
    person.misses += bool(view.passes(_rows(places), aside).all())
    if not (person.stands or person.has_walked):
        return unseen < 0.5 and not person.misses
    kept = min(LOST_WALKING + 3 * person.still_for * person.stands, LOST_STANDING)
    return person.misses < 2 and (unseen < kept or person.is_furniture)


def places_of(people: list[Person], now: float) -> Floats:
    """Return where (n, 2) some people are expected."""
    return _rows([each.at(now) for each in people])


def _rows(places: list[complex]) -> Floats:
    return np.array([(place.real, place.imag) for place in places]).reshape(-1, 2)


def _are_legs(own: list[Segment], other: Segment) -> bool:
    """Return whether a segment can be the second leg beside the one in `own`."""
    apart = STRIDE if own[0].is_new or other.is_new else STANCE
    slim = max(own[0].width, other.width) < 1.5 * THICKEST
    return len(own) == 1 and slim and abs(own[0].centre - other.centre) < apart


def _measure(parts: list[Segment]) -> tuple[complex, float, float]:
    """Return the place of the person whom these segments show, its time and its error."""
    whole = len(parts) > 1 or parts[0].width > THICKEST
    place = sum(part.centre for part in parts) / len(parts)
    return place, sum(part.stamp for part in parts) / len(parts), BOTH if whole else ONE
