"""This module is a corridor with four doors that look alike, after Porta et al. (2006)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr

from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints

END, STRIDE, NOISE = 10.0, 1.0, 0.1  # it runs from -END to END
HALF_WIDTH, WANTED = 1.0, 2.5  # of a door; the third one's middle
SIGHT_AT = tuple(map(int, "22011110000001111000000111100000011110333"))  # by half metres
RIGHT, WRONG, WALKING = 10.0, -10.0, -0.05
ACTIONS = ("left", "right", "enter")
SIGHTS = ("wall", "door", "left end", "right end")
RELIABILITY = 0.91  # the chance of seeing what is there
DISCOUNT = 0.95


def corridor() -> GenerativeModel:
    """Return the corridor as a simulator with a real position. The robot must enter door 3."""
    return GenerativeModel(
        start=_start,
        step=_step,
        actions=ACTIONS,
        discount=DISCOUNT,
        upper_bound=_upper_bound,
        name="corridor",
    )


def gridded_corridor(cells: int = 400) -> TabularModel:
    """Return the corridor as tables on a grid, with one more state for having entered."""
    edges = np.linspace(-END, END, cells + 1)
    places, tables = (edges[1:] + edges[:-1]) / 2, np.zeros((3, cells + 1, cells + 1))
    edges[[0, -1]] = -np.inf, np.inf
    for table, way in zip(tables, (-1, 1), strict=False):
        table[:-1, :-1] = np.diff(ndtr((edges - places[:, None] - way * STRIDE) / NOISE)).round(9)
    tables[:, -1, -1] = tables[2, :, -1] = 1
    sensor = np.where(np.eye(4)[np.append(_sight(places), 0)], RELIABILITY, (1 - RELIABILITY) / 3)
    rewards = np.column_stack([[WALKING] * cells, [WALKING] * cells, _entering_reward(places)])
    return TabularModel(
        transition=list(tables),
        observation=[sensor] * 3,
        reward=np.vstack([rewards, np.zeros(3)]),
        discount=DISCOUNT,
        start=np.append(np.full(cells, 1 / cells), 0),
        action_names=ACTIONS,
        observation_names=SIGHTS,
    )


def _start(count: int, rng: np.random.Generator) -> Floats:
    return rng.uniform(-END, END, (count, 1))


def _step(states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
    places, entering = states[:, 0], actions == 2
    moved = places + (2 * actions - 1) * STRIDE + NOISE * rng.standard_normal(len(places))
    after = np.where(entering, places, moved.clip(-END, END))
    seen, mistaken = _sight(after), rng.random(len(places)) > RELIABILITY
    seen[mistaken] = (seen[mistaken] + rng.integers(1, 4, mistaken.sum())) % 4
    return after, seen, np.where(entering, _entering_reward(places), WALKING), entering


def _sight(places: Floats) -> Ints:
    return np.array(SIGHT_AT)[(2 * (places + END)).astype(int)]


def _entering_reward(places: Floats) -> Floats:
    return np.where(np.abs(places - WANTED) < HALF_WIDTH, RIGHT, WRONG)


def _upper_bound(states: Floats) -> Floats:
    steps = (np.abs(states[:, 0] - WANTED) - HALF_WIDTH).clip(0) / STRIDE
    return RIGHT * DISCOUNT**steps + WALKING * steps * DISCOUNT**steps
