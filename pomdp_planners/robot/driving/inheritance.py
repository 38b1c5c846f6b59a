"""This module hands solved subtasks on to a changed map, wherever a region is as it was."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import chain

import numpy as np

from pomdp_planners.numerics.arrays import Floats, fingerprint
from pomdp_planners.policies.two_level import Subtask
from pomdp_planners.robot.driving.model import local_neighbours
from pomdp_planners.robot.driving.policy import SolvedMap

ALIKE = 1e-3  # seconds or metres


def inherit(solved: SolvedMap, earlier: SolvedMap) -> None:
    """Give `solved` those of an earlier map's subtasks that it would have to solve again."""
    if (solved.robot, solved.noise) != (earlier.robot, earlier.noise):
        return
    stored = defaultdict(list)
    for old, new in zip(_stores(earlier), _stores(solved), strict=True):
        for subtask in list(old.values()):  # a planner's thread may be adding to them
            stored[subtask.region].append((subtask, new))
    by_layout = defaultdict(list)
    for region, subtasks in stored.items():
        layout, figures = _content(earlier, region)
        by_layout[layout].append((figures, subtasks))
    model, sizes = solved.model, {len(subtasks[0][0].states) for subtasks in stored.values()}
    for region in range(model.region.max() + 1):
        if len(states := model.states_around(region)) not in sizes:
            continue
        layout, own = _content(solved, region)
        alike = [each for figures, each in by_layout[layout] if abs(figures - own).max() < ALIKE]
        exits = {int(model.gates[index].states[0]): index for index in model.exits(region)}
        for subtask, store in chain.from_iterable(alike):
            targets = states[subtask.states.searchsorted(subtask.targets)]
            key = int(targets[0]) if store is solved.to_goal else exits[int(targets[0])]
            if key not in store:
                store[key] = replace(subtask, region=region, states=states, targets=targets)


def _stores(solved: SolvedMap) -> list[dict[int, Subtask]]:
    return [solved.subtasks, solved.on_demand, solved.to_goal]


def _content(solved: SolvedMap, region: int) -> tuple[str, Floats]:
    """Return all that a region's subtasks depend on, but not its place: a hash, and figures."""
    model, lattice = solved.model, solved.lattice
    states = model.states_around(region)

    squares = lattice.squares[states].astype(np.int64)
    gates = [
        [states.searchsorted(model.gates[index].states).tolist() for index in indices]
        for indices in (model.entrances(region), model.exits(region))
    ]
    doors = solved.doors[states]
    _, firsts, alike = np.unique(doors, return_index=True, return_inverse=True)
    layout = fingerprint(
        local_neighbours(lattice, states),
        lattice.neighbours[states] < 0,
        squares - squares.min(axis=0),
        gates,
        firsts[alike],
        doors > 0,
    )
    return layout, np.hstack([lattice.seconds[states], lattice.gaps[states]])
