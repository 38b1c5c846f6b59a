"""This module holds the `MCVI` solver: its options, its stopping rule and its final value."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import FEW_STATES, SampledTables
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.models.variants import without_waiting
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.options import UNLIMITED, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch, quiet
from pomdp_planners.solvers.bounds import MOST_SWEEPS, qmdp_values
from pomdp_planners.solvers.mcvi.cell_planner import CellPlanner
from pomdp_planners.solvers.mcvi.graph_builder import GraphBuilder
from pomdp_planners.solvers.mcvi.paced_model import PacedModel
from pomdp_planners.solvers.mcvi.roots import RootChoice, finishing_share
from pomdp_planners.solvers.mcvi.search import Search
from pomdp_planners.solvers.perseus.solver import load_kernels
from pomdp_planners.solvers.stopping import StoppedError, check, with_grace

LAST_SHARE = 0.99  # of a time limit, from which no more is simulated


@dataclass(frozen=True, kw_only=True)
class MCVI(Solver[GenerativeModel | TabularModel, ParticleGraph]):
    """`MCVI` is Monte Carlo value iteration (Bai, Hsu, Lee and Ngo 2010), for any simulator.

    It descends a tree of particle beliefs, and on the way back adds nodes to a policy graph, whose
    values it finds by simulation. So states can be real, and no table of probabilities is needed.
    Where states do not recur, it also solves tables on cells of them, and folds that policy into a
    graph as POMCGS does (You et al. 2025). Simulation decides which graph is kept.

    There is no guarantee: `value` and `upper_bound` are estimates from samples, and either may err
    in both directions. It converges when they meet, or when the value has long stopped rising. If
    it is stopped before its first estimate, it repeats the first action, and gives no `value`.

    >>> import pomdp_planners as pp
    >>> tiger = pp.open_model("tiger")
    >>> pp.MCVI(max_descents=5).solve(tiger).policy.start(tiger).action()
    'listen'
    """

    takes = (GenerativeModel, TabularModel)
    makes = ParticleGraph
    unit = "nodes"
    _converges_to = "local_optimum"

    particles: int = option(256, "Particles in a belief, at first", 8, 100_000)
    candidates: int = option(5, "Nodes that are simulated for each observation", 1, 1000)
    depth: int = option(100, "Actions in a descent, at most", 1, 100_000)
    tolerance: float = option(1e-3, "The part of the largest value that does not matter", 1e-9, 1)
    patience: int = option(1000, "Descents with no gain before it stops, at least", 1)
    max_descents: int = option(UNLIMITED, "Work limit, in descents", 1)
    fold: bool = option(True, "Also try graphs that are folded from tables on cells of the states")

    def _prepare(self, model: GenerativeModel | TabularModel) -> None:
        _load_kernels()
        if self.fold:
            load_kernels()

    def _solve(
        self, model: GenerativeModel | TabularModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[ParticleGraph]:
        sampled = _with_bound(model, watch) if isinstance(model, TabularModel) else model
        paced, rng = PacedModel(sampled, watch), np.random.default_rng(seed)
        try:
            paced.measure()
            search = Search(paced, self.particles, self.candidates, self.tolerance, rng)
        except StoppedError:
            blind = GraphBuilder(sampled).build(0, (), self.particles, 0.0)
            return Solution(blind, None, watch.seconds)
        choice, stopped = RootChoice(paced, search, rng), "time_limit"
        ends_at, late = watch.limit * (1 - finishing_share(paced, search)), with_grace(watch)
        paced.stop = lambda: watch.expired() or watch.seconds >= ends_at
        with suppress(StoppedError):
            stopped = self._descend(search, choice, paced, watch, progress, rng)
        if stopped == "time_limit" and watch.canceled():
            stopped = "canceled"
        paced.stop = lambda: late() or watch.seconds >= LAST_SHARE * watch.limit
        precise = stopped == "precision" and watch.precision is not None
        policy, value = choice.as_reported() if precise else choice.finish()
        bound = None if search.upper_bound is None else max(search.upper_bound, value)
        converged = stopped in ("precision", "local_optimum")
        return Solution(policy, value, watch.seconds, converged, bound, stopped)

    def _descend(
        self,
        search: Search,
        choice: RootChoice,
        model: PacedModel,
        watch: Stopwatch,
        progress: Report,
        rng: np.random.Generator,
    ) -> str:
        """Descend until a rule ends it, and return its name. Time and a cancel raise instead."""
        planner = CellPlanner(model, search.first, watch, rng)
        total = self.max_descents if self.max_descents < UNLIMITED else None
        improved_at, best = 0, -math.inf
        for done in range(1, self.max_descents + 1):
            search.descend(done - 1, min(self.depth, model.horizon))
            if self.fold and not search.is_steady and planner.is_due(done):
                attempt = planner.attempt(np.concatenate(search.met), search.graph)
                planner.note(choice.challenge(attempt), done)
            known = Progress(done, total, choice.value, search.upper_bound, len(search.graph))
            if watch.bounds_meet(known) and not search.is_steady:  # it may have been luck
                known = replace(known, value=choice.confirm())
            progress(known)
            if choice.value > best + search.negligible:
                improved_at, best = done, choice.value
            gap = math.inf if known.upper_bound is None else known.upper_bound - choice.value
            closed = watch.precision is None and search.is_steady and gap <= search.negligible
            if closed or watch.bounds_meet(known):
                return "precision"
            if done - improved_at >= max(self.patience, improved_at):
                return "local_optimum"
        return "work_limit"


@cache
def _load_kernels() -> None:
    """Solve a tiny model, so that compiling, or reading Numba's cache, uses up no time limit."""
    tiny = GenerativeModel(
        start=lambda count, rng: rng.random((count, 1)),
        step=lambda states, actions, rng: (states, actions, states[:, 0], actions == 1),
        actions=range(2),
        discount=0.5,
        batched=True,
    )
    MCVI(particles=8, max_descents=2, fold=False)._solve(tiny, 0, Stopwatch(), quiet)


def vectors_by_mcvi(
    model: TabularModel, descents: int, horizon: int, rng: np.random.Generator, stop: Cancel
) -> AlphaVectorPolicy:
    """Solve a small tabular model, and return the values of the graph's nodes as alpha vectors."""
    if model.states > FEW_STATES:
        raise InputError(f"a room has {model.states} states; MCVI takes up to {FEW_STATES}")
    solver = MCVI(max_descents=descents, patience=descents, tolerance=1e-6, fold=False)
    sampled = _with_bound(model, Stopwatch(cancel=stop), horizon)
    graph = solver.solve(sampled, seed=rng, cancel=stop).policy
    check(stop)
    states, nodes, values = graph.tables[0]
    return AlphaVectorPolicy(values[states[:, 0].argsort()].T, graph.wiring.actions[nodes])


def _with_bound(model: TabularModel, watch: Stopwatch, horizon: int | None = None) -> SampledTables:
    """Return a simulator of the tables, whose upper bound is the MDP's value."""
    model.check_bounded()
    values = qmdp_values(model, 1e-5 * model._magnitudes.max(), MOST_SWEEPS, watch.expired)
    return SampledTables(without_waiting(model), values.max(axis=0), None, horizon)
