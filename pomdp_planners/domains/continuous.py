"""This module holds Continuous Navigation and cTRC (Spaan and Vlassis 2005, section 5.2).

Both make noisy straight moves on a walled floor, whose states are scattered points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.numerics.arrays import Floats, Ints

Box = tuple[float, float, float, float]  # left, bottom, right, top

STATES, SAMPLES, CLUSTERING_STEPS = 200, 8000, 20
PLASTIC = 1.324717957244746  # whose powers spread points evenly, with no random numbers
NOISE = 0.25  # a move's deviation, as a part of its intended length
WALL_GAP = 0.1  # a move that meets a wall ends this far before it
UNLIKELY = 8.0  # the logarithm of the odds beyond which an outcome of a move is dropped
STEP_REWARD, GOAL_REWARD = -0.1, 10.0
HALLWAY = [(x, y, x + 0.5, y + 3) for x in (3.0, 6.5, 10.0, 16.5) for y in (0.0, 7.0)]
SENSOR_RANGE, RELIABILITY, LONGEST_MOVE = 2.0, 0.9, 2.0
OFFICE = [(3.5, 3.5, 7, 13.5), (10.5, 3.5, 13.5, 7), (10.5, 10.5, 17, 13.5)]
OFFICE_MOVE = 5.0
RAYS, COMPONENTS, PROTOTYPES = 36, 3, 10
CONFUSION = 0.1  # the chance of a prototype at random


class Floor:
    """A `Floor` has as its states `points` (S, 2), the k-means centres of `samples` (n, 2).

    `owners` (n,) are the samples' states.
    """

    def __init__(
        self, size: tuple[float, float], boxes: Sequence[Box], goal: tuple[float, float]
    ) -> None:
        self.size, self.boxes = np.array(size), np.array(boxes, float)
        sequence = np.outer(np.arange(SAMPLES), [1 / PLASTIC, 1 / PLASTIC**2]) + 0.5
        places = self.size * sequence % self.size
        low, high = self.boxes[:, None, :2], self.boxes[:, None, 2:]
        self.samples = places[~((low <= places) & (places <= high)).all(axis=2).any(axis=0)]
        centres, self.owners = k_means(self.samples, STATES)
        self.points = self.samples[KDTree(self.samples).query(centres)[1]]  # never inside a wall
        self.goal = int(np.linalg.norm(self.points - goal, axis=1).argmin())
        self.start = (np.arange(STATES) != self.goal) / (STATES - 1)
        self._squares = (self.points**2).sum(axis=1)
        offsets = self.points - self.points[:, None]
        headings = np.arctan2(offsets[..., 1], offsets[..., 0])
        seen = self.ranges(self.points[:, None], headings) >= np.linalg.norm(offsets, axis=2)
        self._hidden = np.where(seen, 0.0, np.inf)

    def ranges(self, origins: Floats, headings: Floats | float) -> Floats:
        """Return the distance to the nearest wall, from `origins` (..., 2) along `headings`."""
        direction = np.stack([np.cos(headings), np.sin(headings)], axis=-1)
        reciprocal = 1 / np.where(np.abs(direction) < 1e-12, 1e-12, direction)
        edges = np.maximum(-origins * reciprocal, (self.size - origins) * reciprocal)
        distance = edges.min(axis=-1)
        for box in self.boxes:
            one, other = (box[:2] - origins) * reciprocal, (box[2:] - origins) * reciprocal
            enter, leave = np.minimum(one, other).max(axis=-1), np.maximum(one, other).min(axis=-1)
            hit = (enter > 0) & (enter <= leave)
            distance = np.where(hit, np.minimum(distance, enter), distance)
        return distance

    def move(self, heading: float, length: float) -> tuple[Floats, Floats]:
        """Return a move's transition table (S, S) and its rewards (S,). The goal ends the task.

        The robot ends near where it aimed, or met a wall, at a point that it could see.
        """
        free = (self.ranges(self.points, heading) - WALL_GAP).clip(0, length)
        aims = self.points + free[:, None] * [np.cos(heading), np.sin(heading)]
        costs = self._squares - 2 * aims @ self.points.T + self._hidden
        costs -= costs.min(axis=1, keepdims=True)
        costs /= 2 * max(NOISE * length, 1e-3) ** 2
        likely = costs < UNLIKELY
        table = np.zeros_like(costs)
        table[likely] = np.exp(-costs[likely])
        table[self.goal] = np.arange(STATES) == self.goal
        table /= table.sum(axis=1, keepdims=True)
        reward = STEP_REWARD + GOAL_REWARD * table[:, self.goal]
        reward[self.goal] = 0
        return table, reward


def k_means(data: Floats, count: int) -> tuple[Floats, Ints]:
    """Return centres, grown from the first `count` rows, and the one that each row belongs to."""
    return kmeans2(data, data[:count], iter=CLUSTERING_STEPS, minit="matrix", missing="raise")


def continuous_navigation() -> ContinuousActionModel:
    """Return a hallway to cross by any heading and distance, with four proximity sensors.

    The paper only draws its walls, so these are ours: two rows of like alcoves, and an open middle.
    """
    floor = Floor((20, 10), HALLWAY, goal=(13.5, 5.0))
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


def ctrc() -> ContinuousActionModel:
    """Return cTRC: the problem of crossing an office that looks much alike, 5 m at any heading.

    The paper's panoramic images are not available. Here a panorama is the distance to the walls all
    round, in an office of our own, and is treated as the paper treats an image: three principal
    components, then the nearest of ten prototypes.
    """
    floor = Floor((17, 17), OFFICE, goal=(15.0, 8.8))
    views = np.log1p(floor.ranges(floor.samples[:, None], np.arange(RAYS) * 2 * math.pi / RAYS))
    views -= views.mean(axis=0)
    axes = np.linalg.eigh(views.T @ views)[1][:, -COMPONENTS:]
    counts = np.zeros((STATES, PROTOTYPES))
    np.add.at(counts, (floor.owners, k_means(views @ axes, PROTOTYPES)[1]), 1)
    sensor = (1 - CONFUSION) * counts / counts.sum(axis=1, keepdims=True) + CONFUSION / PROTOTYPES

    def tables(action: Floats) -> tuple[Floats, Floats, Floats]:
        transition, reward = floor.move(action[0], OFFICE_MOVE)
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
