"""This module joins small POMDPs by an MDP over gates: MDP+POMDP (Grady et al. 2015, Algorithm 2).

The paper solves a POMDP for each pair of neighbouring gates. Those with the same exit differ only
in their first belief, so one solve here serves them all, and an agent put anywhere in the region
too. Each pair is still simulated on its own. The top level counts time, which the paper's does not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.models.regions import RegionModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Ints, Seed
from pomdp_planners.numerics.parallel import InlineExecutor, run_jobs
from pomdp_planners.options import option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.simulation import simulate
from pomdp_planners.policies.two_level import Deferred, Subtask, TwoLevelPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch, never
from pomdp_planners.solvers.mcvi.solver import vectors_by_mcvi
from pomdp_planners.solvers.perseus.fixed_beliefs import solve_everywhere
from pomdp_planners.solvers.policy_iteration import fastest_policy
from pomdp_planners.solvers.stopping import StoppedError, check, stop_for_jobs

GOAL_THREADS = 2  # not the number of cores, or the policy would depend on the computer
SHORTEST = 1e-3  # seconds: a crossing of no duration would let the top level loop at no cost


class _Problem(NamedTuple):
    """This is all that a worker needs. `entrances` and `exits` list states of the whole model."""

    model: TabularModel
    region: int
    states: Ints
    targets: Ints
    entrances: list[Ints]
    exits: list[Ints]
    blind_steps: int


@dataclass(frozen=True, kw_only=True)
class Subtasks(Solver[RegionModel, dict[int, Subtask]]):
    """This solves what all goals share: a subtask for each gate. `for_goal` adds the last.

    `solve` also takes an `executor`, and the subtasks already `solved`; the result depends on
    neither. It gives them to `keep` as they come, and if it is stopped returns those it finished.
    """

    takes = (RegionModel,)
    makes = dict
    unit = "subtasks"
    uses_executor = True

    tolerance: float = option(0.05, "Perseus stops when no backup saves this time, s", 1e-4, 10)
    trials: int = option(100, "Simulations of each way across a room", 1, 100_000)
    mcvi: int = option(0, "Solve each by so many descents of MCVI, not by Perseus", 0, 100_000)

    def _solve(
        self,
        model: RegionModel,
        seed: Seed,
        watch: Stopwatch,
        progress: Report,
        *,
        executor: Executor | None = None,
        solved: Mapping[int, Subtask] | None = None,
        keep: Callable[[Mapping[int, Subtask]], None] = lambda _: None,
    ) -> Solution[dict[int, Subtask]]:
        """Solve each gate's subtask (Grady et al. 2015, Algorithm 2, lines 3 to 5)."""
        number = int(seed.integers(2**62)) if isinstance(seed, np.random.Generator) else seed
        done = dict(solved or {})
        progress(Progress(len(done), len(model.gates)))
        sizes = np.bincount(model.region)
        waiting = [index for index in range(len(model.gates)) if index not in done]
        waiting.sort(key=lambda index: -sizes[model.gates[index].source])  # no long job comes last
        jobs = (
            (_problem(model, model.gates[i].source, model.gates[i].states), (number, i))
            for i in waiting
        )
        pool = executor or InlineExecutor()
        job = partial(self._solve_one, stop=stop_for_jobs(pool, watch))
        with suppress(StoppedError):
            for position, subtask in run_jobs(pool, job, jobs, watch.expired):
                done[waiting[position]] = subtask
                keep(done)
                progress(Progress(len(done), len(model.gates)))
        return Solution(done, None, watch.seconds, len(done) == len(model.gates))

    def for_gate(self, model: RegionModel, index: int, *, seed: int = 0) -> Subtask:
        """Solve one gate's subtask, just as `solve` would."""
        gate = model.gates[index]
        return self._solve_one(_problem(model, gate.source, gate.states), (seed, index))

    def for_goal(self, model: RegionModel, goal: int, *, seed: int = 0) -> Subtask:
        """Solve the way across its region to the goal state."""
        problem = _problem(model, int(model.region[goal]), np.array([goal]))
        return self._solve_one(problem, (seed, len(model.gates)), GOAL_THREADS)

    def _solve_one(
        self, problem: _Problem, seed: tuple[int, int], threads: int = 1, stop: Cancel = never
    ) -> Subtask:
        model, region, states, targets, entrances, exits, blind_steps = problem
        rng = np.random.default_rng(seed)
        horizon = 4 * model.states + 20
        if self.mcvi:
            found = vectors_by_mcvi(model, self.mcvi, horizon, rng, stop)
        else:
            found = solve_everywhere(
                model, self.tolerance, horizon, rng, threads, blind_steps, stop
            )
        check(stop)
        policy = AlphaVectorPolicy(found.vectors.astype(np.float32), found.actions)
        ending = np.where(np.isin(states, targets), len(exits), -1)
        for position, beyond in enumerate(exits):
            ending[np.isin(states, beyond)] = position
        seconds, outcomes = np.zeros(len(entrances)), np.zeros((len(entrances), len(exits) + 1))
        for row, entrance in enumerate(entrances):
            check(stop)
            start = np.isin(states, entrance) / len(entrance)
            runs = simulate(
                model,
                policy,
                episodes=self.trials,
                horizon=horizon,
                rng=rng,
                start=start,
                stop=ending >= 0,
                threads=1,
            )
            seconds[row] = -runs.total.mean()
            ends = ending[runs.final_state]
            outcomes[row] = np.bincount(ends[ends >= 0], minlength=len(exits) + 1) / self.trials
        return Subtask(region, states, targets, policy, seconds, outcomes)


def top_level(
    model: RegionModel,
    subtasks: tuple[Subtask | Deferred, ...],
    cut: Iterable[tuple[int, int]] = (),
) -> TwoLevelPolicy:
    """Solve the MDP over gates. The last subtask leads to the goal.

    `cut` forbids pairs of an entrance and a subtask.
    """
    if not model.gates:
        return TwoLevelPolicy(model.region, subtasks, np.zeros(0, int), np.zeros(0))
    chosen, state_of, rows, columns, chances, count = [], [], [], [], [], 0
    for index, subtask in enumerate(subtasks):
        entrances, exits = model.entrances(subtask.region), model.exits(subtask.region)
        row, column = np.nonzero(subtask.outcomes[:, :-1])
        rows.append(count + row)
        columns.append(np.array(exits, int)[column])
        chances.append(subtask.outcomes[row, column])
        chosen += [index] * len(entrances)
        state_of += entrances
        count += len(entrances)
    indices, gates, size = np.array(chosen, int), np.array(state_of, int), len(model.gates)
    timed_out = np.maximum(1 - np.concatenate([s.outcomes.sum(axis=1) for s in subtasks]), 0)
    places = np.concatenate([*rows, np.arange(count)]), np.concatenate([*columns, gates])
    outcomes = sparse.csr_array((np.concatenate([*chances, timed_out]), places), (count, size))
    outcomes.eliminate_zeros()  # what is left of the time-outs tries again
    seconds = np.maximum(np.concatenate([subtask.seconds for subtask in subtasks]), SHORTEST)
    kept = np.flatnonzero(~np.isin(indices * size + gates, [i * size + gate for gate, i in cut]))
    choice, times = fastest_policy(gates[kept], outcomes[kept], seconds[kept])
    return TwoLevelPolicy(model.region, subtasks, np.append(indices[kept], -1)[choice], times)


def _problem(model: RegionModel, region: int, targets: Ints) -> _Problem:
    return _Problem(
        model.subtask(region, targets),
        region,
        model.states_around(region),
        targets,
        [model.gates[index].states for index in model.entrances(region)],
        [model.gates[index].states for index in model.exits(region)],
        model.blind_steps,
    )
