"""This module is RockSample[7, 8] (Smith and Simmons 2004): sample good rocks, then leave east.

A check of a rock is less reliable from further away. Leaving the grid in another direction, or
sampling where there is no rock, costs 100 and ends the run.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import TabularModel

SIZE, START = 7, (0, 3)
ROCKS = ((2, 0), (0, 1), (3, 1), (6, 3), (2, 4), (3, 4), (5, 5), (1, 6))
MOVES = {"north": (0, 1), "east": (1, 0), "south": (0, -1), "west": (-1, 0)}
HALF_EFFICIENCY = 20.0  # the distance at which a check is right three times in four
PRIZE, PENALTY = 10.0, -100.0


def rocksample() -> TabularModel:
    """A state is `cell * 256 + rocks`, with a bit for each good rock. The last cell is the end."""
    kinds, ended = 2 ** len(ROCKS), SIZE * SIZE
    states = np.arange((ended + 1) * kinds)
    cell, rocks = np.divmod(states, kinds)
    (x, y), going = np.divmod(cell, SIZE), cell < ended
    successors, rewards = [], []
    for dx, dy in MOVES.values():
        inside = going & (x + dx >= 0) & (x + dx < SIZE) & (y + dy >= 0) & (y + dy < SIZE)
        successors.append(np.where(inside, cell + dx * SIZE + dy, ended) * kinds + rocks)
        rewards.append(~inside * (PRIZE if dx > 0 else PENALTY))
    uninformative = np.tile([1.0, 0.0], (len(states), 1))
    sensors, here = [uninformative] * len(MOVES), np.zeros_like(states)
    for number, (rock_x, rock_y) in enumerate(ROCKS):
        here[going & (x == rock_x) & (y == rock_y)] = 1 << number
        right = (1 + np.exp(-math.log(2) * np.hypot(x - rock_x, y - rock_y) / HALF_EFFICIENCY)) / 2
        good = np.where(going, np.where(rocks >> number & 1, right, 1 - right), 1)
        sensors.append(np.column_stack([good, 1 - good]))
        successors.append(states)
        rewards.append(np.zeros(len(states)))
    successors.append(np.where(here, states & ~here, ended * kinds + rocks))
    rewards.append(np.where(here, np.where(rocks & here, PRIZE, -PRIZE), PENALTY))
    shape = (len(states), len(states))
    return TabularModel(
        transition=[sparse.csr_array((np.ones(len(to)), (states, to)), shape) for to in successors],
        observation=[*sensors, uninformative],
        reward=np.column_stack(rewards) * going[:, None],
        discount=0.95,
        start=(cell == START[0] * SIZE + START[1]) / kinds,
        action_names=[*MOVES, *(f"check-{number}" for number in range(len(ROCKS))), "sample"],
        observation_names=["good", "bad"],
        visible=cell,
    )
