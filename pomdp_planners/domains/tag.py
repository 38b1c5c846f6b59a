"""This module is Tag (Pineau, Gordon and Thrun 2003): find and tag an opponent who moves away.

The robot sees its own cell after each step, and the opponent only when they share a cell.
"""

from __future__ import annotations

from collections import Counter
from itertools import product

from pomdp_planners.models.functions import Distribution, model_from_functions
from pomdp_planners.models.tabular import TabularModel

Cell = tuple[int, int]
State = tuple[Cell, Cell | None]  # the robot, and the opponent until it is tagged

CELLS = [(x, y) for y in range(5) for x in range(10) if y < 2 or 5 <= x < 8]
MOVES = {"north": (0, 1), "south": (0, -1), "east": (1, 0), "west": (-1, 0)}
FLEE = 0.4  # along each of the two axes; otherwise the opponent stays


def tag() -> TabularModel:
    """Return the model of 870 states: the robot's cell, and the opponent's until it is tagged."""
    return model_from_functions(
        states=product(CELLS, [*CELLS, None]),
        actions=[*MOVES, "tag"],
        observations=[*CELLS, "together"],
        transition=_transition,
        observation=_observation,
        reward=_reward,
        discount=0.95,
        start=dict.fromkeys(product(CELLS, CELLS), 1 / len(CELLS) ** 2),
    )


def _moved(cell: Cell, step: Cell) -> Cell:
    after = cell[0] + step[0], cell[1] + step[1]
    return after if after in CELLS else cell


def _transition(state: State, action: str) -> Distribution:
    robot, opponent = state
    if opponent is None or (action == "tag" and robot == opponent):
        return {(robot, None): 1}
    places = Counter[Cell]()
    for axis in (0, 1):
        ways = [way for way in (-1, 1) if way * (opponent[axis] - robot[axis]) >= 0]
        for way in ways:
            places[_moved(opponent, (0, way) if axis else (way, 0))] += 2 // len(ways)
    chances = {place: FLEE * halves / 2 for place, halves in places.items()}
    chances[opponent] = chances.get(opponent, 0) + 1 - 2 * FLEE
    after = _moved(robot, MOVES.get(action, (0, 0)))
    return {(after, place): chance for place, chance in chances.items()}


def _observation(action: str, state: State) -> Distribution:
    return {"together" if state[0] == state[1] else state[0]: 1}


def _reward(state: State, action: str) -> float:
    if state[1] is None:
        return 0
    if action == "tag":
        return 10 if state[0] == state[1] else -10
    return -1
