"""This module keeps the track of one person: a Kalman filter, and the signs that it is a person."""

from __future__ import annotations

import cmath
from typing import Any

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.safety.segments import THICKEST, THINNEST, Segment
from pomdp_planners.robot.safety.view import View
from pomdp_planners.world.geometry import Pose

RADIUS = 0.25  # m: a body, which overhangs its legs
LEG = (0.095, 0.165)  # m: the mean width of the leg of someone who has not been seen to move
APART = 0.12  # m between two legs' centres, at least
BOTH, ONE = 0.05, 0.14  # m: the error of a position that comes from both legs, and from one
AGILITY = 1.0  # m^2/s^3: the density of the acceleration's noise
SWAYING, PAUSING, WALKING, FASTEST = 0.08, 0.4, 1.0, 2.5  # m/s
MOVED, STILL = 0.3, 0.15  # m from its first place at which it has walked; and from where it stands
STIRRED = 0.07  # m by which a foot of someone who stands must move, if it leaves its print
SETTLED = 0.8  # s in one place after which it stands
# How fast the place where someone may be grows about the prediction: when new, and later, m/s.
SPREAD_UNKNOWN, SPREAD = 1.1, 0.5
SETTING_OFF = 1.0  # m/s^2
GLIMPSE = 0.35  # s
PAIRS = 5  # views that must show two legs
# What stands still for so long is taken for furniture, s: if it shows one leg; if it has moved, or
# shows the edge of a second leg; if it has walked on to free floor, or shows two whole legs.
DOUBT_ONE, DOUBT_MORE, DOUBT_MOST = 10.0, 25.0, 60.0


class Person:
    """A `Person` is a track. Places are x + iy in the map, as of when it was last `seen`.

    `feet` are the centres of its last segments. It `has_come` if it stands on floor that was free.
    """

    _spot: complex  # where it came to be as it last moved
    _prints: list[complex]  # where its feet were then

    def __init__(self, parts: list[Segment]) -> None:
        self.place, self.seen, self.error = _measure(parts)
        self.velocity = 0j
        self.has_walked = False
        self.misses = self._steps = 0
        self.feet = [part.centre for part in parts]
        self._first, self._born, self._sighted = self.place, self.seen, self.seen
        self._variances = self.error**2, 0.0, WALKING**2  # of the place, across, of the velocity
        self._girth, self._weight = parts[0].width * 1e-3, 1e-3  # sums for a leg's mean width
        self._arrive(self.place)
        if all(part.is_fixed for part in parts):
            self.arrived = self._born = min(self.seen - SETTLED, max(x.since for x in parts))

    @property
    def still_for(self) -> float:
        """This is how long it has been seen in one place."""
        return self.seen - self.arrived

    @property
    def stands(self) -> bool:
        """This says whether it has stayed in one place for a while."""
        return self.still_for >= SETTLED

    @property
    def moves(self) -> bool:
        """This says whether it is known to have moved, in sight or out of it."""
        return self.has_walked or bool(self.has_come)

    @property
    def is_plausible(self) -> bool:
        """This says whether it walks or has come, is too young to tell, or is as thick as a leg."""
        if self._born < self._sighted and self.seen - self._sighted < GLIMPSE:
            return False  # a remembered obstacle may look like a leg in one scan or two
        young = self.seen - self._born < 2 * SETTLED
        if self.has_come or (not self.stands and (self.has_walked or young)):
            return True
        girth = self._girth / self._weight
        return girth > THINNEST if self.has_walked else LEG[0] < girth < LEG[1]

    @property
    def is_furniture(self) -> bool:
        """This says whether it has stood for so long, with so few signs, that it is a thing."""
        if self.is_known_thing or self.still_for < DOUBT_ONE:
            return self.is_known_thing
        two_legs = self._whole_pairs >= max(PAIRS, self._looks / 3)
        if two_legs or (self.has_come and self.has_walked):
            return self.still_for > DOUBT_MOST and not (two_legs and self.moves)
        more = self.moves or self._pairs >= max(PAIRS, self._looks / 2)
        return self.still_for > (DOUBT_MORE if more else DOUBT_ONE)

    def at(self, times: Floats | float) -> Any:
        """Return where it is expected at some times."""
        return self.place + (not self.stands) * self.velocity * (times - self.seen)

    def doubt(self, now: float, ahead: Floats | float) -> Floats:
        """Return how far it may be from there, so many seconds from now."""
        seconds, least = now - self.seen + np.asarray(ahead), self.error + 0.03
        if self.stands:  # they may set off at any time, and their first steps are hard to see
            seconds = np.minimum(seconds, 0.3 + np.asarray(ahead))
            stirring = max(abs(self.velocity) - SWAYING, 0.0)
            return least + seconds * (stirring + SETTING_OFF / 2 * (seconds + 0.2))
        if self.has_walked and abs(self.velocity) < PAUSING:  # and may be hidden for a while
            seconds = np.minimum(seconds, 0.6 + np.asarray(ahead))
        return least + seconds * (SPREAD_UNKNOWN if self.seen - self._born < 0.3 else SPREAD)

    def see(self, view: View, parts: list[Segment]) -> None:
        """Update by one or two segments of a view."""
        place, stamp, self.error = _measure(parts)
        self._filter(place, stamp)
        self.feet, self.misses = [part.centre for part in parts], 0
        lifted = max(min(abs(foot - each) for each in self._prints) for foot in self.feet)
        if abs(place - self._spot) > STILL or (self.stands and lifted > STIRRED):
            # A fixed thing seems to shift as the view of it does, so the floor must have changed.
            left = view.passes(rows_of(self._prints), 0.02).any()
            if (moved := left or any(part.is_new for part in parts)) or not self.stands:
                self._arrive(place)
                self._steps += bool(moved)
            if moved and self._steps > 1 and abs(place - self._first) > MOVED:
                self.has_walked = True
        self._note_shape(parts)

    def linger(self, stamp: float) -> None:
        """Take it to be where it was, although its legs cannot be told from what is beside them."""
        self.seen, self.velocity, self.error = stamp, 0j, ONE

    def shift(self, by: Pose) -> None:
        """Move the whole track, as a pose moves the points of its frame."""
        turn, offset = cmath.exp(1j * by.yaw), complex(by.x, by.y)
        self.place, self._first, self._spot = (
            offset + turn * each for each in (self.place, self._first, self._spot)
        )
        self.feet, self._prints = (
            [offset + turn * foot for foot in feet] for feet in (self.feet, self._prints)
        )
        self.velocity *= turn

    def _arrive(self, place: complex) -> None:
        self._spot, self._prints, self.arrived = place, self.feet, self.seen
        self.has_come: bool | None = None  # until it has been looked up
        self.is_known_thing = False  # it stands where a track has turned out to be furniture
        self._looks = self._pairs = self._whole_pairs = 0
        self._girth, self._weight = self._girth / self._weight * 1e-3, 1e-3

    def _filter(self, place: complex, stamp: float) -> None:
        seconds, (pp, pv, vv) = max(stamp - self.seen, 0.0), self._variances
        expected = self.place + self.velocity * seconds
        pp += seconds * (2 * pv + seconds * vv) + AGILITY * seconds**3 / 3
        pv, vv = pv + seconds * vv + AGILITY * seconds**2 / 2, vv + AGILITY * seconds
        total, innovation = pp + self.error**2, place - expected
        self.place, self.seen = expected + pp / total * innovation, stamp
        self.velocity += pv / total * innovation
        self.velocity *= min(1.0, FASTEST / max(abs(self.velocity), 1e-9))
        self._variances = pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total

    def _note_shape(self, parts: list[Segment]) -> None:
        self._looks += 1
        legs = [part for part in parts if part.is_leg]
        if legs and abs(self.feet[0] - self.feet[-1]) > APART:
            self._pairs += 1
            self._whole_pairs += sum(x.width < LEG[1] and not x.is_mapped for x in legs) == 2
        widest = max(legs or parts, key=lambda part: part.width)
        if legs or not widest.is_hidden:
            weight = 1 / max(widest.distance, 0.5) ** 2
            self._girth, self._weight = self._girth + weight * widest.width, self._weight + weight


def places_of(people: list[Person], now: float) -> Floats:
    """Return where (n, 2) some people are expected."""
    return rows_of([each.at(now) for each in people])


def rows_of(places: list[complex]) -> Floats:
    """Return places that are given as x + iy as rows (n, 2)."""
    return np.array([(place.real, place.imag) for place in places]).reshape(-1, 2)


def _measure(parts: list[Segment]) -> tuple[complex, float, float]:
    """Return the place of the person whom these segments show, its time and its error."""
    whole = len(parts) > 1 or parts[0].width > THICKEST
    place = sum(part.centre for part in parts) / len(parts)
    return place, sum(part.stamp for part in parts) / len(parts), BOTH if whole else ONE
