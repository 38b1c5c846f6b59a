"""One action of a mission, along the car's arc or the lattice, and what it earns on the way."""

from __future__ import annotations

import math

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.tasks.mission.terrain import (
    CRASH,
    GOAL,
    PRIZE,
    SEEN,
    Rules,
    cell_of,
    situation,
)

# The car's actions, in half turns.
TURNS = {"ahead": 0.0, "left": 0.5, "right": -0.5, "hard left": 1.0, "hard right": -1.0}
LOOKS = 6  # points of a move at which it is judged


@kernel
def travel(
    rules: Rules,
    lattice: tuple[Ints, Floats, Ints],
    turns: Floats,
    numbers: tuple[float, float],
    actions: Ints,
    states: Floats,
    rewards: Floats,
    endings: Ints,
    durations: Floats,
) -> None:
    """Moves `states` along arcs by `turns`, or if there are none along the lattice."""
    (state_at, points, neighbours), (step, motion) = lattice, numbers
    for i in range(len(states)):
        x, y, heading, case = states[i, 0], states[i, 1], states[i, 2], int(states[i, 3])
        cos, sin = 1.0, 0.0  # of the turn between two looks
        if len(turns):
            half = turns[actions[i]] / (2 * LOOKS)
            chord = step / LOOKS * (math.sin(half) / half if half else 1.0)
            dx, dy = chord * math.cos(heading + half), chord * math.sin(heading + half)
            cos, sin = math.cos(2 * half), math.sin(2 * half)
            states[i, 2] = (heading + turns[actions[i]] + 1.0) % math.tau - 1.0
        else:
            to = neighbours[state_at[cell_of(rules, x, y)], actions[i]]
            if to < 0:
                rewards[i], endings[i] = -PRIZE, CRASH
                continue
            dx, dy = (points[to, 0] - x) / LOOKS, (points[to, 1] - y) / LOOKS
            durations[i] = max(LOOKS * math.sqrt(dx * dx + dy * dy) / step, 0.1)
        for look in range(LOOKS):
            x, y, dx, dy = x + dx, y + dy, cos * dx - sin * dy, sin * dx + cos * dy
            if endings[i] == 0:
                ending, watchers = situation(rules, x, y, case)
                rewards[i] += (motion + SEEN * watchers) * durations[i] / LOOKS
                # Only its ends are sure to lie on the car's path along a straight move.
                if ending == CRASH or (ending == GOAL and (len(turns) or look == LOOKS - 1)):
                    rewards[i], endings[i] = rewards[i] + ending * PRIZE, ending
        states[i, 0], states[i, 1] = x, y
