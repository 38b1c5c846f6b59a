"""This module is the home healthcare of Wray and Czuprynski (2021): stay with a person who moves.

The paper gives the sizes; the two homes and the probabilities are ours. The robot starts in region
0. Action k leads to its k-th neighbouring region, or stays if there is none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import TabularModel

HOUSE = [
    *((0, 1), (1, 2), (1, 3), (1, 4), (1, 5), (2, 3)),
    *((3, 6), (4, 7), (5, 8), (8, 9), (8, 10), (10, 11)),
]
APARTMENT = [
    *((0, 1), (1, 2), (1, 3), (1, 4), (2, 5), (5, 6), (6, 3)),
    *((4, 7), (4, 8), (8, 9), (8, 10), (10, 11), (10, 12)),
]
ARRIVAL, PERSON_MOVES, DETECTION, FALSE_ALARM = 0.9, 0.1, 0.9, 0.05


def house() -> TabularModel:
    """Return the problem in a house of 12 regions."""
    return healthcare(HOUSE)


def apartment() -> TabularModel:
    """Return the problem in an apartment of 13 regions."""
    return healthcare(APARTMENT)


def healthcare(doors: Sequence[tuple[int, int]]) -> TabularModel:
    """Return the problem for R regions joined by `doors`, with the states `robot * R + person`."""
    count = int(np.max(doors)) + 1
    joined, stay = np.zeros((count, count)), np.eye(count)
    joined[tuple(np.transpose(doors))] = 1
    joined = np.maximum(joined, joined.T)
    degrees = joined.sum(axis=1, keepdims=True)
    person = sparse.csr_array((1 - PERSON_MOVES) * stay + PERSON_MOVES * joined / degrees)
    transition = []
    for action in range(int(degrees.max())):
        target = joined * (joined.cumsum(axis=1) == action + 1) + stay * (degrees <= action)
        robot = sparse.csr_array(ARRIVAL * target + (1 - ARRIVAL) * stay)
        transition.append(sparse.kron(robot, person, format="csr"))
    yes = np.where(stay.ravel(), DETECTION, FALSE_ALARM)
    return TabularModel(
        transition=transition,
        observation=[np.column_stack([1 - yes, yes])] * len(transition),
        reward=np.tile(stay.reshape(-1, 1), len(transition)),
        discount=0.9,
        start=np.kron(stay[0], np.full(count, 1 / count)),
        observation_names=["no", "yes"],
    )
