"""This module holds the record of what truly happened in an episode or a demo."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pomdp_planners.errors import ErrorCode
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.signals import PoseBelief, Senses
from pomdp_planners.sim.changes import Change
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import arc_lengths


@dataclass(frozen=True, eq=False)
class Trip:
    """A trip is the robot's true motion during one task. Each row begins with its time."""

    outcome: Outcome
    trajectory: Floats  # (n, 4): the robot's x, y and yaw
    contacts: int
    walk: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # (m, 3): the person's x and y
    people: Sequence[Floats] = ()  # (m, 3): each solid person's x and y, or NaN while absent
    beliefs: Floats = field(default_factory=lambda: np.zeros((0, 6)))  # as `belief_row` gives
    changes: Sequence[Change] = ()
    reachable: bool = True
    # Only a demo records these, for its picture.
    statements: Sequence[tuple[float, str]] = ()
    senses: Sequence[Senses] = ()
    outlines: Sequence[Floats] = ()  # the lines (k, 2) of the markers that its scene asks for

    @property
    def length(self) -> float:
        """This is the distance driven, in metres."""
        return float(arc_lengths(self.trajectory[:, 1:])[-1])

    @property
    def seconds(self) -> float:
        """This is how long the trip took."""
        return float(self.trajectory[-1, 0] - self.trajectory[0, 0])

    @property
    def tightest_turn(self) -> float:
        """This is the least radius between two rows of the trajectory."""
        chords = np.diff(arc_lengths(self.trajectory[:, 1:]))
        turns = np.abs(np.diff(np.unwrap(self.trajectory[:, 3])))
        turning = turns > 1e-6
        return float(np.min(chords[turning] / (2 * np.sin(turns[turning] / 2)), initial=np.inf))

    def miss(self, goal: Point) -> float:
        """Return how far from a goal the robot ended."""
        return math.dist(self.trajectory[-1, 1:3], goal)

    def succeeded(self, goal: Point, tolerance: float) -> bool:
        """Say whether the robot reported its arrival, and was right."""
        return self.outcome.code == ErrorCode.NONE and self.miss(goal) <= tolerance


def belief_row(belief: PoseBelief) -> tuple[float, ...]:
    """Return a belief's time, its x and y, and their covariance as xx, xy and yy."""
    (xx, xy), (_, yy) = belief.covariance[:2, :2].tolist()
    return belief.stamp, belief.pose.x, belief.pose.y, xx, xy, yy


def place_at(rows: Floats, stamp: float) -> Floats:
    """Return the x and y of the row (time, x, y, ...) that is nearest in time."""
    return rows[np.abs(rows[:, 0] - stamp).argmin(), 1:3]
