"""This module is a corridor with four doors that look alike, after Porta et al. (2006)."""

from __future__ import annotations

from typing import Any

import numpy as np

from pomdp_planners.models.generative import GenerativeModel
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


def _start(count: int, rng: np.random.Generator) -> Floats:
    return rng.uniform(-END, END, (count, 1))


def _step(states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
    places, entering = states[:, 0], actions == 2
    moved = places + (2 * actions - 1) * STRIDE + NOISE * rng.standard_normal(len(places))
    after = np.where(entering, places, moved.clip(-END, END))
    seen, mistaken = sight(after), rng.random(len(places)) > RELIABILITY
    seen[mistaken] = (seen[mistaken] + rng.integers(1, 4, mistaken.sum())) % 4
    return after, seen, np.where(entering, entering_reward(places), WALKING), entering


def sight(places: Floats) -> Ints:
    """Return what is at each place, as a position in `SIGHTS`."""
    return np.array(SIGHT_AT)[(2 * (places + END)).astype(int)]


def entering_reward(places: Floats) -> Floats:
    """Return the reward of entering at each place."""
    return np.where(np.abs(places - WANTED) < HALF_WIDTH, RIGHT, WRONG)


def _upper_bound(states: Floats) -> Floats:
    steps = (np.abs(states[:, 0] - WANTED) - HALF_WIDTH).clip(0) / STRIDE
    return RIGHT * DISCOUNT**steps + WALKING * steps * DISCOUNT**steps
