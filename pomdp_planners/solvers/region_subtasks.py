"""This module solves a partitioned generative model by subtasks, with MCVI for each."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.regions import PartitionedModel
from pomdp_planners.numerics.arrays import Ints, Seed
from pomdp_planners.numerics.parallel import InlineExecutor, run_jobs, workers_of
from pomdp_planners.options import option
from pomdp_planners.policies.particle.regions import RUNS, RegionPolicy, SolvedWay
from pomdp_planners.policies.particle.runs import play_out
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.mcvi import MCVI
from pomdp_planners.solvers.mcvi.paced_model import PacedModel
from pomdp_planners.solvers.policy_iteration import fastest_policy
from pomdp_planners.solvers.stopping import StoppedError, check, stop_for_jobs, with_grace

SOLVING_SHARE = 0.6  # of a time limit; the rest is for simulating the subtasks
MOST_LOST = 0.003  # the share of a subtask's runs that may end in no region


@dataclass(frozen=True, kw_only=True)
class RegionSubtasks(Solver[PartitionedModel, RegionPolicy]):
    """`RegionSubtasks` is MDP+POMDP (Grady, Moll and Kavraki 2015, Algorithm 2).

    The model splits at regions where the robot knows where it is. MCVI solves each way from one
    region to the next, simulation measures its time and outcomes, and policy iteration finds the
    quickest chain of ways to every goal. That chain is best only among these subtasks, and by their
    estimates: there is no bound. A time limit is shared out among the subtasks.

    `solve` also takes an `executor`, and the subtasks already `solved`; the result depends on
    neither. After each subtask it gives `keep` all that needed no more than their share of time.

    >>> import pomdp_planners as pp
    >>> solver, kept = pp.RegionSubtasks(max_descents=2, trials=10, attempts=1), {}
    >>> solution = solver.solve(pp.open_model("rooms"), keep=kept.update, cancel=lambda: bool(kept))
    >>> len(kept), solution.converged  # stopped after one subtask; `solved=kept` would resume
    (1, False)
    """

    takes = (PartitionedModel,)
    makes = RegionPolicy
    unit = "nodes"
    uses_executor = True

    particles: int = option(96, "Particles in a belief", 8, 100_000)
    depth: int = option(25, "Actions in a descent, at most", 1, 100_000)
    max_descents: int = option(32, "Work limit for each subtask", 1)
    trials: int = option(500, "Simulations of each subtask", 1, 100_000)
    attempts: int = option(3, "Solves of a subtask whose runs end in no region", 1, 100)

    def _solve(
        self,
        model: PartitionedModel,
        seed: Seed,
        watch: Stopwatch,
        progress: Report,
        *,
        executor: Executor | None = None,
        solved: Mapping[str, SolvedWay] | None = None,
        keep: Callable[[Mapping[str, SolvedWay]], None] = lambda _: None,
    ) -> Solution[RegionPolicy]:
        done = dict(solved or {})
        names, number = list(model.subtasks), int(np.random.default_rng(seed).integers(2**62))
        waiting = [name for name in names if name not in done]
        waiting.sort(key=lambda name: -model.subtasks[name].horizon)  # no long job comes last
        sizes = {way.subtask: len(way.regions) for way in model.ways}
        pool = executor or InlineExecutor()
        efforts = {name: model.subtasks[name].horizon ** 2 for name in waiting}
        budget, total = SOLVING_SHARE * watch.limit * workers_of(pool), sum(efforts.values())
        jobs = (
            (model.subtasks[name], sizes[name], (number, names.index(name)), budget * own / total)
            for name, own in efforts.items()
        )
        finished = dict(done)
        progress(Progress(len(done), len(names)))
        job = partial(self._solve_subtask, stop_for_jobs(pool, watch))
        with suppress(StoppedError):
            for position, (way, cut_short) in run_jobs(pool, job, jobs, watch.expired):
                done[waiting[position]] = way
                if not cut_short:
                    finished[waiting[position]] = way
                    keep(finished)
                size = sum(len(each.graph) for each in done.values())
                progress(Progress(len(done), len(names), size=size))
        done = {name: done[name] for name in names if name in done}
        choices = [top_level(model, done, goal) for goal in range(model.regions + 1)]
        policy = RegionPolicy(done, np.array(choices))
        value, converged = None, len(finished) == len(names)
        if choices[model.goal][model.origin] >= 0:
            rng, between = np.random.default_rng(0), partial(check, with_grace(watch))
            with suppress(StoppedError):
                ends = play_out(model, policy, RUNS, rng, between=between)
                value = float(ends.discounted.mean())
        # Without a cancel, only its share of the time cuts a subtask short.
        stopped = "" if converged or watch.canceled() else "time_limit"
        return Solution(policy, value, watch.seconds, converged, stopped=stopped)

    def _solve_subtask(
        self,
        stop: Cancel,
        model: GenerativeModel,
        regions: int,
        seed: tuple[int, int],
        seconds: float,
    ) -> tuple[SolvedWay, bool]:
        """Return the most reliable of some attempts at a subtask, and whether its time ran out."""
        rng, share, ways = np.random.default_rng(seed), Stopwatch(seconds), []
        solver = MCVI(
            particles=self.particles, depth=self.depth, max_descents=self.max_descents, fold=False
        )
        for _ in range(self.attempts):
            left = max(seconds - share.seconds, 0)
            solution = solver.solve(model, seed=rng, time_limit=left, cancel=stop)
            ends = play_out(
                PacedModel(model, Stopwatch(cancel=stop)), solution.policy, self.trials, rng
            )
            reached = ends.observations[:, -1].astype(int) * ends.done
            outcomes = np.bincount(reached, minlength=regions + 1) / self.trials
            ways.append(SolvedWay(solution.policy, float(ends.times.mean()), outcomes))
            if (cut_short := solution.stopped == "time_limit") or outcomes[0] <= MOST_LOST:
                break
        return min(ways, key=lambda way: way.outcomes[0]), cut_short


def top_level(model: PartitionedModel, solved: Mapping[str, SolvedWay], goal: int) -> Ints:
    """Return the way to take from each region, for the least expected time to the goal.

    A subtask that ends in no region is taken to cost the whole model's horizon, and to begin anew.
    """
    usable = [i for i, w in enumerate(model.ways) if w.subtask in solved and w.source != goal]
    sources = np.array([model.ways[i].source for i in usable], int)
    outcomes, times = np.zeros((len(usable), model.regions + 1)), np.zeros(len(usable))
    for row, way in enumerate(model.ways[i] for i in usable):
        _, time, chances = solved[way.subtask]
        outcomes[row, way.regions] = chances[1:]
        outcomes[row, way.source] += chances[0]
        times[row] = time + chances[0] * model.horizon
    outcomes[:, goal] = 0
    choice, _ = fastest_policy(sources, sparse.csr_array(outcomes), times)
    return np.append(usable, -1).astype(np.int64)[choice]
