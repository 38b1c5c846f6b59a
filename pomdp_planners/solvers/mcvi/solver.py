"""Monte Carlo value iteration (Bai, Hsu, Lee and Ngo 2010), for real states and a simulator.

It grows a policy graph by backups at particle beliefs. Its value and its bound are estimates from
samples, not guarantees.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.sampled import FEW_STATES, SampledTables, as_generative
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.options import option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.solvers.base import (
    UNLIMITED,
    Progress,
    Report,
    Solution,
    Solver,
    Stopwatch,
)
from pomdp_planners.solvers.baselines import MOST_SWEEPS
from pomdp_planners.solvers.bounds import qmdp_values
from pomdp_planners.solvers.mcvi.search import Search

LOSS = 0.05  # the share of the tables' value that the edges alone may lose
SEARCHING = 0.96  # of the time limit; the rest is for finishing the graph


@dataclass(frozen=True, kw_only=True)
class MCVI(Solver[GenerativeModel | TabularModel, ParticleGraph]):
    takes = (GenerativeModel, TabularModel)
    makes = ParticleGraph
    unit = "nodes"

    particles: int = option(256, "In a belief, at first", 8, 100_000)
    candidates: int = option(5, "Nodes that are simulated for each observation", 1, 1000)
    depth: int = option(100, "Actions in a descent, at most", 1, 100_000)
    tolerance: float = option(1e-3, "The part of the largest value that does not matter", 1e-9, 1)
    patience: int = option(1000, "Descents with no gain before it stops, at least", 1)
    max_descents: int = option(UNLIMITED, "Work limit, in descents", 1)

    def _solve(
        self,
        model: GenerativeModel | TabularModel,
        seed: Seed,
        watch: Stopwatch,
        progress: Report | None,
    ) -> Solution[ParticleGraph]:
        watch.limit *= SEARCHING
        sampled = as_generative(
            _bounded(model, watch) if isinstance(model, TabularModel) else model
        )
        rng = np.random.default_rng(seed)
        search = Search(sampled, self.particles, self.candidates, self.tolerance, rng)
        total = self.max_descents if self.max_descents < UNLIMITED else None
        done, gained, best, converged = 0, 0, -math.inf, False
        while not (converged or watch.expired() or done >= self.max_descents):
            search.descend(done, min(self.depth, sampled.horizon), watch.expired)
            done, value, bound = done + 1, search.value, search.upper_bound
            if value > best + search.small:
                gained, best = done, value
            closed = search.is_exact and bound is not None and bound - value <= search.small
            converged = closed or done - gained >= max(self.patience, gained)
            if progress:
                progress(Progress(done, total, value, bound, len(search.growth)))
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
    """The values of the graph's nodes at every state, which give an action for any belief."""
    if model.states > FEW_STATES:
        raise InputError(f"a room has {model.states} states; MCVI takes up to {FEW_STATES}")
    sampled = _bounded(model, Stopwatch(), horizon)
    graph = (
        MCVI(max_descents=descents, patience=descents, tolerance=1e-6)
        .solve(sampled, seed=rng)
        .policy
    )
    states, nodes, values = graph.tables[0]
    return AlphaVectorPolicy(values[states[:, 0].argsort()].T, graph.wiring.actions[nodes])


def _bounded(model: TabularModel, watch: Stopwatch, horizon: int | None = None) -> SampledTables:
    model.check_bounded()
    small = 1e-5 * np.abs(model.reward).max()
    return SampledTables(
        model, qmdp_values(model, small, MOST_SWEEPS, watch.expired).max(axis=0), None, horizon
    )
