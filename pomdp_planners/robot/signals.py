"""This module holds what passes between base, tracker and executor. Stamps are in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.geometry import Pose, wrap

LOST, SURE = 0.5, 0.99
NEAR = 0.5  # m and rad


class Command(NamedTuple):
    """A `Command` is a velocity for the base, in m/s and rad/s. The default stands still."""

    speed: float = 0.0
    turn_rate: float = 0.0


@dataclass(frozen=True, eq=False)
class Scan:
    """A `Scan` is from a laser at `mount` on the base, which measures from `nearest` to `reach`.

    As in REP 117, +Inf met nothing, -Inf met something too near to measure, and NaN is unknown.
    `stamp` is the first beam's time, and each other comes `beam_seconds` after the one before.
    """

    stamp: float
    angles: Floats
    ranges: Floats
    mount: Pose = field(default_factory=Pose)
    nearest: float = 0.0
    reach: float = math.inf
    beam_seconds: float = 0.0

    @property
    def times(self) -> Floats:
        """Return each beam's time."""
        return self.stamp + self.beam_seconds * np.arange(len(self.ranges))

    @property
    def ended(self) -> float:
        """Return the time of the beam that was taken last."""
        return self.stamp + max(self.beam_seconds * (len(self.ranges) - 1), 0.0)

    def points(self) -> Floats:
        """Return the points (n, 2) that the beams hit, in the base's frame."""
        hit = np.isfinite(self.ranges) & (self.ranges > 0)
        rays = np.column_stack([np.cos(self.angles[hit]), np.sin(self.angles[hit])])
        return self.mount.apply(rays * self.ranges[hit, None])


class Senses(NamedTuple):
    """`Senses` are one reading of the minimal sensors. `compass` is the yaw in the map, or NaN."""

    stamp: float
    proximity: tuple[bool, bool, bool, bool]  # ahead, left, behind, right
    bumper: bool
    door: bool
    goal: bool
    compass: float


class Hypothesis(NamedTuple):
    """A `Hypothesis` is a weighted Gaussian over x, y and yaw in the map, of covariance (3, 3)."""

    weight: float
    pose: Pose
    covariance: Floats


@dataclass(frozen=True, eq=False)
class PoseBelief:
    """A `PoseBelief` is a mixture of the heaviest hypothesis and its `others`, of total weight 1.

    `lost` is the chance that the robot is at none of them.
    """

    stamp: float
    pose: Pose
    covariance: Floats
    weight: float = 1.0
    others: tuple[Hypothesis, ...] = ()
    lost: float = 0.0

    @property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        """Return every component of the mixture, the heaviest first."""
        return Hypothesis(self.weight, self.pose, self.covariance), *self.others

    @property
    def confidence(self) -> float:
        """Return the chance that the robot is about where the heaviest hypothesis says."""
        near = sum(other.weight for other in self.others if is_near(other.pose, self.pose))
        return (1 - self.lost) * (self.weight + near)

    @property
    def status(self) -> str:
        """Return "localised", "ambiguous" if several places fit, or "lost" if none does."""
        if self.lost > LOST:
            return "lost"
        return "localised" if self.confidence >= SURE else "ambiguous"


def is_near(a: Pose, b: Pose) -> bool:
    """Return whether two poses are close enough to count as one place."""
    return math.dist(a[:2], b[:2]) < NEAR and abs(wrap(a.yaw - b.yaw)) < NEAR
