"""This module tracks the people whom the laser sees, and predicts where they will be.

Each has a Kalman filter of constant velocity. A person is whatever small thing moves, or stands on
what look like legs.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.safety.segments import THICKEST, Segment, find_segments
from pomdp_planners.robot.safety.view import View

RADIUS = 0.25  # m: a body, which overhangs its legs
STRIDE, STANCE = 0.8, 0.45  # m between two legs at most: walking, and standing
BOTH, ONE = 0.05, 0.14  # m: the error of a position that comes from both legs, and from one
AGILITY = 1.0  # m^2/s^3: the density of the acceleration's noise
WALKING, FASTEST = 1.0, 2.5  # m/s
MOVED, STILL = 0.3, 0.15  # m from its first place at which it has walked; and from where it stands
SETTLED = 0.8  # s in one place after which it stands
LOST_WALKING, LOST_STANDING = 1.2, 20.0  # s out of sight
EARLIER = (0.25, 0.9)  # s: the ages of the views that show what is new
# How fast the place where someone may be grows about the prediction, m/s.
SPREAD_UNKNOWN, SPREAD_WALKING, SPREAD_STANDING = 1.1, 0.5, 0.2
# After so long a wait, what stands on one leg, or on two, and has never moved is furniture, s.
DOUBT_ONE, DOUBT_TWO = 8.0, 45.0


@dataclass(eq=False)
class Person:
    """A `Person` is a track. `place` and `velocity` are in the map, as of when it was `seen`."""

    place: complex
    seen: float
    error: float
    velocity: complex = 0j
    has_walked: bool = False
    is_furniture: bool = False

    def __post_init__(self) -> None:
        self.first_place = self._spot = self.place
        self._arrived = self._born = self.seen
        self._variances = self.error**2, 0.0, WALKING**2  # of the place, across, of the velocity
        self.looks = self.legs = self.pairs = self.news = self.misses = 0

    @property
    def stands(self) -> bool:
        """This says whether it has stayed in one place for a while."""
        return self.seen - self._arrived >= SETTLED

    @property
    def is_plausible(self) -> bool:
        """This says whether it has walked, is too young to tell, or mostly looks like legs."""
        young = self.seen - self._born < SETTLED
        return self.has_walked or young or self.legs > self.looks / 2

    @property
    def spread(self) -> float:
        """This is the speed at which it may stray from its prediction."""
        if self.stands:
            return SPREAD_STANDING
        return SPREAD_UNKNOWN if self.seen - self._born < 0.3 else SPREAD_WALKING

    def at(self, times: Floats | float) -> complex:
        """Return where it is expected at some times."""
        return self.place + (not self.stands) * self.velocity * (times - self.seen)  # type: ignore[return-value]

    def doubt(self, now: float, ahead: Floats | float) -> Floats:
        """Return how far it may be from there, so many seconds from now."""
        age = min(now - self.seen, 0.3) if self.stands else now - self.seen
        return self.error + 0.03 + self.spread * (age + np.asarray(ahead))

    def see(self, parts: list[Segment]) -> None:
        """Update by one or two segments."""
        place, stamp, self.error = _measure(parts)
        seconds, (pp, pv, vv) = max(stamp - self.seen, 0.0), self._variances
        expected = self.at(stamp)
        pp += seconds * (2 * pv + seconds * vv) + AGILITY * seconds**3 / 3
        pv, vv = pv + seconds * vv + AGILITY * seconds**2 / 2, vv + AGILITY * seconds
        total, innovation = pp + self.error**2, place - expected
        self.place, self.seen = expected + pp / total * innovation, stamp
        self.velocity += pv / total * innovation
        self.velocity *= min(1.0, FASTEST / max(abs(self.velocity), 1e-9))
        self._variances = pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total
        self.looks, self.misses = self.looks + 1, 0
        self.legs += any(part.is_leg for part in parts)
        self.pairs += sum(part.is_leg for part in parts) == 2
        self.news += (is_new := any(part.is_new for part in parts))
        if abs(self.place - self._spot) > STILL or (is_new and self.has_walked):
            self._spot, self._arrived = self.place, stamp
        if self.news > 1 and is_new and abs(self.place - self.first_place) > MOVED:
            self.has_walked, self.is_furniture = True, False


class PeopleTracker:
    """A `PeopleTracker` turns one view after another into `people`."""

    def __init__(self) -> None:
        self._tracks: list[Person] = []
        self._views: deque[View] = deque()

    @property
    def people(self) -> list[Person]:
        """These are the tracks that are not known to be furniture."""
        return [each for each in self._tracks if each.is_plausible and not each.is_furniture]

    def see(self, view: View, unexplained: Mask) -> Mask:
        """Take in a view. Return which of its returns belong to people."""
        segments = find_segments(view, unexplained, self._earlier(view))
        claimed = self._associate(view.stamp, segments)
        self._give_birth([each for each in segments if id(each) not in claimed], claimed)
        seen = set(claimed.values())
        self._tracks = [each for each in self._tracks if each in seen or _survives(each, view)]
        theirs, people = np.zeros(len(unexplained), bool), self.people
        for segment in segments:
            theirs[segment.members] = claimed.get(id(segment)) in people
        return theirs

    def lose_faith(self, waited: float) -> None:
        """Take for furniture what has never moved, although the robot has waited so long for it."""
        for each in self._tracks:
            if each.stands and not each.has_walked:
                each.is_furniture |= waited > (DOUBT_TWO if each.pairs > 2 else DOUBT_ONE)

    def _earlier(self, view: View) -> list[View]:
        views = self._views
        while len(views) > 1 and view.stamp - views[1].stamp >= EARLIER[1]:
            views.popleft()
        old = [each for each in views if EARLIER[0] <= view.stamp - each.stamp < 2 * EARLIER[1]]
        views.append(view)
        return old[:1] + old[1:][-1:]

    def _associate(self, stamp: float, segments: list[Segment]) -> dict[int, Person]:
        """Give each track its nearest segments, two at most. Return the owners, by segment."""
        pairs = []
        for person in self._tracks:
            expected = person.at(stamp)
            gate = STRIDE / 2 + float(person.doubt(stamp, 0.0))
            for segment in segments:
                distance, lively = abs(segment.centre - expected), segment.is_leg or segment.is_new
                if distance < (gate if lively else STANCE / 2 + STILL):
                    pairs.append((distance + 0.2 * (not lively), person, segment))
        owners: dict[int, Person] = {}
        parts: dict[Person, list[Segment]] = {}
        for _, person, segment in sorted(pairs, key=lambda pair: pair[0]):
            own = parts.get(person, [])
            if id(segment) not in owners and (not own or _are_legs(own, segment)):
                owners[id(segment)], parts[person] = person, [*own, segment]
        for person, own in parts.items():
            person.see(own)
        return owners

    def _give_birth(self, left: list[Segment], owners: dict[int, Person]) -> None:
        left = [each for each in left if each.is_leg or each.is_new]
        while left:
            parts = [left.pop()]
            other = min(left, key=lambda each: abs(each.centre - parts[0].centre), default=None)
            if other and _are_legs(parts, other):
                left = [each for each in left if each is not other]
                parts.append(other)
            self._tracks.append(person := Person(*_measure(parts)))
            owners.update(dict.fromkeys(map(id, parts), person))


def _survives(person: Person, view: View) -> bool:
    """Return whether to keep a track that this view did not show."""
    unseen, place = view.stamp - person.seen, person.at(view.stamp)
    person.misses += bool(view.passes(np.array([[place.real, place.imag]]), RADIUS)[0])
    if not (person.stands or person.has_walked):
        return unseen < 0.5 and not person.misses
    return person.misses < 2 and unseen < (LOST_STANDING if person.stands else LOST_WALKING)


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
