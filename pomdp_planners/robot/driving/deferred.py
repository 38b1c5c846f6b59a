"""This module puts off a large floor's subtasks until they are needed.

Meanwhile the top level has an estimate for each, from the shortest times across its region. The
estimates choose doors only: every move comes from a solved subtask's policy.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pomdp_planners.models.regions import STRAY_COST
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.policies.two_level import Deferred, Subtask
from pomdp_planners.robot.driving.model import expected_seconds, local_neighbours
from pomdp_planners.solvers.subtasks import Subtasks

if TYPE_CHECKING:
    from pomdp_planners.robot.driving.policy import SolvedMap

FAR = 1e6  # s


class Recipe(NamedTuple):
    """A `Recipe` says how subtasks are solved, so that any process gets the same ones."""

    solver: Subtasks
    seed: int


def defer_subtasks(solved: SolvedMap, recipe: Recipe) -> list[Deferred]:
    """Return a stand-in for each gate's subtask, which solves it when its policy is asked for."""
    model, lattice, noise, found = solved.model, solved.lattice, solved.noise, {}
    # A veer gains about half a move. That is a little pessimistic, which keeps a solved way ahead
    # quicker than an estimated way back.
    headway = 1 - noise.stall - noise.veer
    # From middle to middle: by their nearest ends, hopping along a border would seem a short cut.
    middles = np.array([_middle(lattice.points, gate.states) for gate in model.gates], int)
    for region in sorted({gate.source for gate in model.gates}):
        states, exits = model.states_around(region), model.exits(region)
        neighbours = local_neighbours(lattice, states)
        costs = expected_seconds(lattice, noise, states)
        costs += STRAY_COST * (model.region[states] != region)[:, None]
        entrances = states.searchsorted(middles[model.entrances(region)])
        for column, index in enumerate(exits):
            outcomes = np.zeros((len(entrances), len(exits) + 1))
            outcomes[:, column], targets = 1, model.gates[index].states
            found[index] = Deferred(
                region,
                states,
                targets,
                _times(neighbours, costs, states == middles[index])[entrances] / headway,
                outcomes,
                _times(neighbours, costs, states.searchsorted(targets)).astype(np.float32),
                partial(_solve, solved, recipe, index),
            )
    return [found[index] for index in range(len(model.gates))]


def _solve(solved: SolvedMap, recipe: Recipe, index: int) -> Subtask:
    if (subtask := solved.subtasks.get(index) or solved.on_demand.get(index)) is None:
        subtask = recipe.solver.for_gate(solved.model, index, seed=recipe.seed)
        solved.on_demand[index] = subtask
    return subtask


def _middle(points: Floats, states: Ints) -> int:
    return int(states[np.abs(points[states] - points[states].mean(axis=0)).sum(axis=1).argmin()])


def _times(neighbours: Ints, costs: Floats, targets: Ints | Mask) -> Floats:
    times = np.full(len(costs), FAR)
    times[targets] = 0
    _relax(neighbours, costs, times)
    return times


@kernel
def _relax(neighbours: Ints, costs: Floats, times: Floats) -> None:
    """Lower `times` to the shortest ones, by sweeps to and fro (Bellman 1958)."""
    changed, backwards = True, False
    while changed:
        changed, backwards = False, not backwards
        for i in range(len(times)):
            state = len(times) - 1 - i if backwards else i
            for move in range(neighbours.shape[1]):
                other = neighbours[state, move]
                if other >= 0 and costs[state, move] + times[other] < times[state] - 1e-9:
                    times[state], changed = costs[state, move] + times[other], True
