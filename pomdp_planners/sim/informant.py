"""This module simulates someone who now and then tells the robot where the person is."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.statements import BEARINGS, NEAR, Statement
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.world.geometry import Pose

MISTAKES = 0.05
KINDS = (0.5, 0.2, 0.2, 0.1)  # a bearing, a room, a room that is empty, near or not


class Informant:
    """An informant speaks every `period` seconds on average; with a period of 0, never."""

    def __init__(self, floor: ReachableFloor, period: float, rng: np.random.Generator) -> None:
        self._floor, self._period, self._rng = floor, period, rng

    def step(self, seconds: float, robot: Pose, person: Floats) -> str | None:
        """Return what is said in these seconds, if anything."""
        if not self._period or self._rng.random() >= seconds / self._period:
            return None
        floor, rng = self._floor, self._rng.spawn(1)[0]  # what is said must not shift when it is
        place = rng.choice(floor.points) if rng.random() < MISTAKES else person
        choices = (
            [Statement(bearing) for bearing in BEARINGS],
            [Statement(name, True) for name in floor.names],
            [Statement(name, True, True) for name in floor.names],
            [Statement(NEAR, negated=negated) for negated in (False, True)],
        )[rng.choice(len(KINDS), p=KINDS)]
        facts = place[None], np.array([floor.room_at(*place)]), floor, robot, TargetOptions().near
        chances = np.array([statement.holds(*facts)[0] for statement in choices])
        if not chances.any():
            return None
        return f"she is {choices[rng.choice(len(choices), p=chances / chances.sum())]}"
