"""This module is cTRC (Spaan and Vlassis 2005, section 5.2.2).

The paper's panoramic images are not available. Here a panorama is the distance to the walls all
round, in an office of our own, and is treated as the paper treats an image: three principal
components, then the nearest of ten prototypes.
"""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.domains.continuous.floor import STATES, Floor, k_means
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.numerics.arrays import Floats

WALLS = [(3.5, 3.5, 7, 13.5), (10.5, 3.5, 13.5, 7), (10.5, 10.5, 17, 13.5)]
GOAL = (15.0, 8.8)
MOVE = 5.0
RAYS, COMPONENTS, PROTOTYPES = 36, 3, 10
CONFUSION = 0.1  # the chance of a prototype at random


def ctrc() -> ContinuousActionModel:
    """Return the problem of crossing an office that looks much alike, 5 m at any heading."""
    floor = Floor((17, 17), WALLS, GOAL)
    views = np.log1p(floor.ranges(floor.samples[:, None], np.arange(RAYS) * 2 * math.pi / RAYS))
    views -= views.mean(axis=0)
    axes = np.linalg.eigh(views.T @ views)[1][:, -COMPONENTS:]
    counts = np.zeros((STATES, PROTOTYPES))
    np.add.at(counts, (floor.owners, k_means(views @ axes, PROTOTYPES)[1]), 1)
    sensor = (1 - CONFUSION) * counts / counts.sum(axis=1, keepdims=True) + CONFUSION / PROTOTYPES

    def tables(action: Floats) -> tuple[Floats, Floats, Floats]:
        transition, reward = floor.move(action[0], MOVE)
        return transition, sensor, reward

    return ContinuousActionModel(
        tables=tables,
        low=[0],
        high=[2 * math.pi],
        periodic=[True],
        spread=[math.pi / 5],
        discount=0.95,
        start=floor.start,
    )
