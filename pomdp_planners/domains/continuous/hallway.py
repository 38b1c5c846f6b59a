"""This module is Continuous Navigation (Spaan and Vlassis 2005, section 5.2.1).

The paper only draws its walls, so these are our own: two rows of like alcoves, and an open middle.
"""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.domains.continuous.floor import Floor
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.numerics.arrays import Floats

WALLS = [(x, y, x + 0.5, y + 3) for x in (3.0, 6.5, 10.0, 16.5) for y in (0.0, 7.0)]
GOAL = (13.5, 5.0)
SENSOR_RANGE, RELIABILITY, LONGEST_MOVE = 2.0, 0.9, 2.0


def continuous_navigation() -> ContinuousActionModel:
    """Return a hallway to cross by any heading and distance, with four proximity sensors."""
    floor = Floor((20, 10), WALLS, GOAL)
    near = floor.ranges(floor.points[:, None], np.arange(4) * math.pi / 2) < SENSOR_RANGE
    correct = (near @ 2 ** np.arange(4))[:, None] == np.arange(16)
    sensor = np.where(correct, RELIABILITY, (1 - RELIABILITY) / 15)

    def tables(action: Floats) -> tuple[Floats, Floats, Floats]:
        transition, reward = floor.move(action[0], action[1])
        return transition, sensor, reward

    return ContinuousActionModel(
        tables=tables,
        low=[0, 0],
        high=[2 * math.pi, LONGEST_MOVE],
        periodic=[True, False],
        spread=[math.pi / 5, 0.1],
        discount=0.95,
        start=floor.start,
    )
