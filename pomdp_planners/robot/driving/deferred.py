"""This module puts off a large floor's subtasks until they are needed.

Meanwhile the top level has an estimate for each, from the shortest times across its region. The
estimates choose doors only: every move comes from a solved subtask's policy.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pomdp_planners.models.regions import STRAY_COST
from pomdp_planners.numerics.arrays import Floats, Ints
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
    for region in sorted({gate.source for gate in model.gates}):
        states, exits = model.states_around(region), model.exits(region)
        neighbours = local_neighbours(lattice, states)
        costs = expected_seconds(lattice, noise, states)
        costs += STRAY_COST * (model.region[states] != region)[:, None]
        least = np.full((len(exits), len(states)), FAR)
        for times, index in zip(least, exits, strict=True):
            times[states.searchsorted(model.gates[index].states)] = 0
            _relax(neighbours, costs, times)
        entrances = [states.searchsorted(model.gates[i].states) for i in model.entrances(region)]
        seconds = np.reshape([least[:, at].mean(axis=1) for at in entrances], (-1, len(exits)))
        for column, index in enumerate(exits):
            outcomes = np.zeros((len(entrances), len(exits) + 1))
            outcomes[:, column] = 1
            found[index] = Deferred(
                region,
                states,
                model.gates[index].states,
                seconds[:, column] / headway,
                outcomes,
                least[column].astype(np.float32),
                partial(_solve, solved, recipe, index),
            )
    return [found[index] for index in range(len(model.gates))]


def _solve(solved: SolvedMap, recipe: Recipe, index: int) -> Subtask:
    if (subtask := solved.subtasks.get(index) or solved.on_demand.get(index)) is None:
        subtask = recipe.solver.for_gate(solved.model, index, seed=recipe.seed)
        solved.on_demand[index] = subtask
    return subtask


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
