"""This module moves a point along the axes of a grid, on which it senses only what is next to it.

An observation is four bits, for a wall within a step's length in each direction, and the region.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomdp_planners.models.generative import Macro
from pomdp_planners.numerics.arrays import Floats, Ints, fingerprint
from pomdp_planners.numerics.kernels import kernel

WALL, BEYOND = -1, -2  # cells; 0 is floor, and regions count from 1
DIRECTIONS = ("east", "north", "west", "south")
WAYS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # rows and columns
NOISE = 0.1  # of a move's length, and of a sensor's reach
PRIZE, DISCOUNT = 1000.0, 0.99
MARGIN = 1e-3  # kept from a cell's edge


class Floor:
    """A `Floor` is the task of reaching region `goal`. A `subtask` fails in any but `origin`."""

    def __init__(self, cells: Ints, origin: int, goal: int, *, subtask: bool) -> None:
        self._cells, self._origin, self._goal = cells.astype(np.int64), origin, goal
        self._ends = ~np.isin(cells, (0, origin, WALL)) if subtask else cells == goal
        self._walls = np.stack([_wall_ahead(cells, way) for way in range(len(WAYS))], axis=-1)
        self._steps = self._steps_left()

    def parts(self, horizon: int) -> dict[str, Any]:
        """Return the arguments that make this task a `GenerativeModel`."""
        macros = [Macro(f"keep {way}", way, (bit, 4)) for bit, way in enumerate(DIRECTIONS)]
        return {
            "start": self._start,
            "step": self._move,
            "actions": (*DIRECTIONS, "stay"),
            "macros": macros,
            "discount": DISCOUNT,
            "horizon": horizon,
            "upper_bound": self._upper_bound,
            "name": fingerprint(self._cells, self._origin, self._goal),
        }

    def _start(self, count: int, rng: np.random.Generator) -> Floats:
        corners = np.argwhere(self._cells == self._origin)[:, ::-1]
        return corners[rng.integers(len(corners), size=count)] + rng.random((count, 2))

    def _move(self, states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        count = len(states)
        after, seen = states.copy(), np.empty((count, 5))
        rewards, done = np.empty(count), np.empty(count, bool)
        floor = self._cells, self._walls, self._ends
        _move(floor, self._goal, actions, rng, after, seen, rewards, done)
        return after, seen, rewards, done

    def _upper_bound(self, states: Floats) -> Floats:
        steps = self._steps[states[:, 1].astype(int), states[:, 0].astype(int)]
        return PRIZE * DISCOUNT ** (steps - 1).clip(0)

    def _steps_left(self) -> Floats:
        steps = np.where(self._cells == self._goal, 0, np.inf)
        while True:
            neighbours = np.min([np.roll(steps, way, (0, 1)) for way in WAYS], axis=0)
            fewer = (neighbours + 1 < steps) & (self._cells != WALL) & ~self._ends
            if not fewer.any():
                return steps
            steps[fewer] = neighbours[fewer] + 1


def _wall_ahead(cells: Ints, way: int) -> Floats:
    """Return, for each cell, the coordinate at which a wall begins in one direction."""
    axis, forwards = way % 2 == 0, way < 2
    index = np.indices(cells.shape)[int(axis)]
    if not forwards:
        return np.maximum.accumulate(np.where(cells == WALL, index + 1.0, 0), int(axis))
    walls = np.flip(np.where(cells == WALL, index, float(cells.shape[axis])), int(axis))
    return np.flip(np.minimum.accumulate(walls, int(axis)), int(axis))


@kernel
def _move(
    floor: tuple[Ints, Floats, Any],
    goal: int,
    actions: Ints,
    rng: np.random.Generator,
    states: Floats,
    seen: Floats,
    rewards: Floats,
    done: Any,
) -> None:
    cells, walls, ends = floor
    for i in range(len(states)):
        row, column, way = int(states[i, 1]), int(states[i, 0]), actions[i]
        if way < 4:
            axis, sign = way % 2, 1 - 2 * (way // 2)
            gap = abs(walls[row, column, way] - states[i, axis])
            edge = math.floor(states[i, axis]) + (sign > 0)
            if gap > abs(edge - states[i, axis]) + 0.5:
                ahead = cells[row + sign * axis, column + sign * (1 - axis)]
                if ahead > 0 and ahead != cells[row, column]:  # a door frame is not passed unseen
                    gap = min(gap, abs(edge - states[i, axis]) + 1)
            length = min(1 + NOISE * rng.standard_normal(), gap - MARGIN)
            states[i, axis] += sign * max(length, 0.0)
            row, column = int(states[i, 1]), int(states[i, 0])
        for bit in range(4):
            gap = abs(walls[row, column, bit] - states[i, bit % 2])
            sure = abs(gap - 1) > 5 * NOISE
            seen[i, bit] = gap < (1 if sure else 1 + NOISE * rng.standard_normal())
        seen[i, 4] = max(cells[row, column], 0)
        rewards[i], done[i] = PRIZE * (cells[row, column] == goal), ends[row, column]
