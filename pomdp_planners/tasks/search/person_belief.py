"""This module keeps the belief over the person's position, and confirms detections as a find."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.tasks.search.plan import SearchPlan

POINT_AREA = 0.0625  # m^2, about
BLUR = 0.25  # m: added to the detector's noise, for the robot's own error and the points' spacing
INSPECTED = 0.2  # the chance of a miss below which a point has been looked at
MAX_EVIDENCE = 100.0  # for one point, so that it fades once the person has left
WINDOW = 3.0  # detections confirm each other for this long, s, at the usual rate of 3 a second
GATE, WALKING = 0.4, 0.8  # and within this distance, m, which grows at this speed, m/s


class PersonBelief:
    """This is a Bayes filter over the floor's n points, for a person who moves by the prior.

    `missed` is the likelihood ratio of the frames so far: a person at home, against nobody. It
    trusts the prior and the person's moving about. `missed_still` (n,) is the same, point by point,
    for someone who may be anywhere and keeps still.
    """

    def __init__(self, plan: SearchPlan) -> None:
        self._floor, self._detector = plan.visibility.floor, plan.visibility.detector
        self._dwell, self._prior = plan.options.dwell, self._floor.by_point(plan.prior)
        self.weights, self._unseen = self._prior.copy(), self._prior.copy()
        self.missed_still = np.full(len(self._prior), 1 / len(self._prior))

    @property
    def missed(self) -> float:
        """This is the chance that a person who is at home would have been missed so far."""
        return float(self._unseen.sum())

    @property
    def uninspected(self) -> Floats:
        """This is `missed_still` (n,) where the detector has hardly looked yet, and 0 elsewhere."""
        return self.missed_still * (self.missed_still * len(self.missed_still) > INSPECTED)

    @property
    def rooms(self) -> Floats:
        """These are the probabilities (R,) that the person is in each room."""
        return self._floor.by_room(self.weights)

    @property
    def pieces(self) -> Floats:
        """These are the probabilities (P,) that the person is in each piece of a room."""
        return self._floor.by_piece(self.weights)

    def update(self, seconds: float, chances: Floats, detections: Floats) -> Floats:
        """Take in a frame of `seconds`, with its chances (n,) of a detection and those made (k, 2).

        Returns its likelihood (n,) for a person at each point, against nobody.
        """
        moved, detector = -math.expm1(-seconds / self._dwell), self._detector
        for weights in (self.weights, self._unseen):
            weights += moved * (weights.sum() * self._prior - weights)
        in_view, variance = chances > 0, detector.noise**2 + BLUR**2
        chance = np.minimum(chances[in_view], 0.99)
        squares = ((self._floor.points[in_view, None] - detections) ** 2).sum(axis=2)
        density = np.exp(-squares / (2 * variance)).sum(axis=1) / (2 * math.pi * variance)
        area = POINT_AREA * max(in_view.sum(), 1)
        alarms = max(detector.false_alarm_rate * seconds, 1e-4) / area
        likelihood = np.ones(len(in_view))
        likelihood[in_view] = 1 - chance + chance * density / alarms
        for weights in (self.weights, self._unseen, self.missed_still):
            np.minimum(weights * likelihood, MAX_EVIDENCE, out=weights)
        self.weights /= self.weights.sum()
        return likelihood


class Confirmer:
    """A `Confirmer` makes a find of enough detections that agree, and a `suspect` of two."""

    def __init__(self, plan: SearchPlan) -> None:
        detector, self._needed = plan.visibility.detector, plan.options.confirmations
        self._window = WINDOW * max(3 / detector.detection_rate, 1) * max(self._needed / 4, 1)
        self._gate = GATE + 3 * detector.noise
        self.suspect: Floats | None = None
        self._frames: deque[tuple[float, Floats]] = deque()

    def add(self, stamp: float, detections: Floats) -> Sighting | None:
        """Take a frame's detections (k, 2), and return the sighting if they make a find."""
        while self._frames and not 0 < stamp - self._frames[0][0] <= self._window:
            self._frames.popleft()
        self.suspect = None
        if len(detections):
            self._frames.append((stamp, detections))
        for point in detections:
            agreeing = sum(
                np.hypot(*(earlier - point).T).min() <= self._gate + WALKING * (stamp - then)
                for then, earlier in self._frames
            )
            if agreeing >= self._needed and self._has_neighbour(point):
                return Sighting(stamp, *point.tolist())
            if agreeing > 1 and self._has_neighbour(point):
                self.suspect = point
        return None

    def _has_neighbour(self, point: Floats) -> bool:
        """Say whether the frame before agrees. A false alarm after a true run must not count."""
        before = [frame for _, frame in self._frames][-2:][0]
        return bool(np.hypot(*(before - point).T).min() <= self._gate)
