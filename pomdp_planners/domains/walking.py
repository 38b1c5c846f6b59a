"""This module is the walking problem of Wray and Czuprynski (2021).

The paper gives the sizes and the idea; the numbers are ours. A swing earns 1 on the flat, and on
stairs only after a pause. A wall gives way only to standing still.
"""

from __future__ import annotations

from itertools import product

from pomdp_planners.models.functions import Distribution, model_from_functions
from pomdp_planners.models.tabular import TabularModel

State = tuple[str, str, str]  # the leg in front, the one that was before, and the terrain

LEGS, TERRAINS = ("left", "right"), ("flat", "stairs", "wall")
CHANGES = {"flat": (0.85, 0.1, 0.05), "stairs": (0.15, 0.85, 0.0)}  # with a step forward
TURNED_AWAY, RELIABILITY = 0.8, 0.85


def walking() -> TabularModel:
    """Return the problem of two legs, on terrain that a noisy sensor reports."""
    return model_from_functions(
        states=product(LEGS, LEGS, TERRAINS),
        actions=LEGS,
        observations=TERRAINS,
        transition=_transition,
        observation=lambda _, state: {
            seen: RELIABILITY if seen == state[2] else (1 - RELIABILITY) / 2 for seen in TERRAINS
        },
        reward=lambda state, leg: float(_advances(state, leg)),
        discount=0.9,
        start={("left", "left", "flat"): 1},
    )


def _advances(state: State, leg: str) -> bool:
    front, before, terrain = state
    return leg != front and (terrain == "flat" or (terrain == "stairs" and front == before))


def _transition(state: State, leg: str) -> Distribution:
    front, _, terrain = state
    chances = {terrain: 1.0}
    if _advances(state, leg):
        chances = dict(zip(TERRAINS, CHANGES[terrain], strict=True))
    elif terrain == "wall" and leg == front:
        chances = {"flat": TURNED_AWAY, "wall": 1 - TURNED_AWAY}
    return {(leg, front, after): chance for after, chance in chances.items()}
