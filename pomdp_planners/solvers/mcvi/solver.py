"""This module holds the `MCVI` solver: its options, its stopping rule and its final value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import FEW_STATES, SampledTables
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.options import UNLIMITED, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.solvers.base import Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.bounds import MOST_SWEEPS, qmdp_values
from pomdp_planners.solvers.mcvi.search import Search

LOSS = 0.05  # the share of the tables' value that the edges alone may lose
SEARCH_SHARE = 0.96  # of the time limit; the rest is for finishing the graph


@dataclass(frozen=True, kw_only=True)
class MCVI(Solver[GenerativeModel | TabularModel, ParticleGraph]):
    """`MCVI` is Monte Carlo value iteration (Bai, Hsu, Lee and Ngo 2010), for any simulator.

    It descends a tree of particle beliefs, and on the way back adds nodes to a policy graph, whose
    values it finds by simulation. So states can be real, and no table of probabilities is needed.
    There is no guarantee: `value` and `upper_bound` are estimates from samples, and either may err
    in both directions. It converges when they meet, or when the value has long stopped rising.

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

    def _solve(
        self, model: GenerativeModel | TabularModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[ParticleGraph]:
        watch.limit *= SEARCH_SHARE
        sampled = _with_bound(model, watch) if isinstance(model, TabularModel) else model
        rng = np.random.default_rng(seed)
        search = Search(sampled, self.particles, self.candidates, self.tolerance, rng)
        total = self.max_descents if self.max_descents < UNLIMITED else None
        done, improved_at, best, converged = 0, 0, -math.inf, False
        while not (converged or watch.expired() or done >= self.max_descents):
            search.descend(done, min(self.depth, sampled.horizon), watch.expired)
            done, value, bound = done + 1, search.value, search.upper_bound
            if value > best + search.negligible:
                improved_at, best = done, value
            closed = search.is_exact and bound is not None and bound - value <= search.negligible
            converged = closed or done - improved_at >= max(self.patience, improved_at)
            progress(Progress(done, total, value, bound, len(search.graph)))
        policy = search.policy()
        runs, bound = policy.runs_alone(sampled), search.upper_bound
        slack = LOSS * abs(search.value) + 3 * runs.std() / math.sqrt(len(runs))
        lossy = sampled.has_likelihood or bool(runs.mean() < search.value - slack)
        policy.eager = search.is_exact and lossy
        value = search.value if policy.eager else float(runs.mean())
        bound = None if bound is None else max(bound, value)
        return Solution(policy, value, watch.seconds, converged, bound)


def vectors_by_mcvi(
    model: TabularModel, descents: int, horizon: int, rng: np.random.Generator
) -> AlphaVectorPolicy:
    """Solve a small tabular model, and return the values of the graph's nodes as alpha vectors."""
    if model.states > FEW_STATES:
        raise InputError(f"a room has {model.states} states; MCVI takes up to {FEW_STATES}")
    solver = MCVI(max_descents=descents, patience=descents, tolerance=1e-6)
    graph = solver.solve(_with_bound(model, Stopwatch(), horizon), seed=rng).policy
    states, nodes, values = graph.tables[0]
    return AlphaVectorPolicy(values[states[:, 0].argsort()].T, graph.wiring.actions[nodes])


def _with_bound(model: TabularModel, watch: Stopwatch, horizon: int | None = None) -> SampledTables:
    """Return a simulator of the tables, whose upper bound is the MDP's value."""
    model.check_bounded()
    values = qmdp_values(model, 1e-5 * model._magnitudes.max(), MOST_SWEEPS, watch.expired)
    return SampledTables(model, values.max(axis=0), None, horizon)
