"""This module is the pick and place of Wray and Czuprynski (2021).

The paper gives the sizes and the idea; the layout is ours. One object is ordered at a time, so
there is one observation. The shortest cycle that ships a full box has eight moves.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

from pomdp_planners.models.functions import Distribution, model_from_functions
from pomdp_planners.models.tabular import TabularModel

JOINTS = {"base": ("left", "right"), "elbow": ("up", "down"), "hand": ("open", "close")}
PLACES = {("left", "up"): "shelf", ("right", "down"): "table", ("right", "up"): "belt"}
RELIABILITY = 0.95  # otherwise the joint stays as it is


class _State(NamedTuple):
    base: str
    elbow: str
    hand: str
    item: str
    box: str


def pick_and_place() -> TabularModel:
    """Return the problem of a blind arm that must box an object, and then ship the box."""
    states = product(*JOINTS.values(), ("shelf", "held", "box"), ("table", "held", "belt"))
    return model_from_functions(
        states=map(_State._make, states),
        actions=[*(target for targets in JOINTS.values() for target in targets), "wait"],
        observations=["one"],
        transition=_transition,
        observation=lambda *_: {"one": 1},
        reward=lambda state, _: float(state.item == "box" and state.box == "belt"),
        discount=0.9,
        start={_State("left", "up", "open", "shelf", "table"): 1},
    )


def _transition(state: _State, action: str) -> Distribution:
    if state.box == "belt":  # it is carried off, and a new one comes
        state = state._replace(box="table", item="shelf" if state.item == "box" else state.item)
    moved = state._replace(**{joint: action for joint in JOINTS if action in JOINTS[joint]})
    place = PLACES.get((state.base, state.elbow))
    if (state.hand, moved.hand) == ("open", "close"):
        if place == state.item:
            moved = moved._replace(item="held")
        elif place == state.box:
            moved = moved._replace(box="held")
    elif (state.hand, moved.hand) == ("close", "open"):
        if state.item == "held":
            moved = moved._replace(item="box" if place == state.box else "shelf")
        if state.box == "held":
            moved = moved._replace(box="belt" if place == "belt" else "table")
    return {state: 1} if moved == state else {moved: RELIABILITY, state: 1 - RELIABILITY}
