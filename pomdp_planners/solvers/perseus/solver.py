"""Value iteration on a fixed set of beliefs, backing up only as many as it takes to improve all.

The value is always a lower bound on the optimum. Without `slack`, as in the paper, it never falls
at any belief of the set.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pomdp_planners.arrays import Csr, Floats, as_csr
from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.options import Options, option
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Seed, Solution, Stopwatch
from pomdp_planners.solvers.perseus.exploration import explore
from pomdp_planners.solvers.perseus.stage import backup_stage, value_function


@dataclass(frozen=True, kw_only=True)
class Perseus(Options):
    """The solver, with its options."""

    beliefs: int = option(1000, "Beliefs collected by random walks", 1)
    depth: int = option(30, "Steps in each walk", 1)
    corners: bool = option(False, "Also plan for being certain of each state")
    tolerance: float = option(1e-4, "Stop when no belief's backup gains this much", 1e-12)
    slack: float = option(0.0, "How far a value may dip below its best so far, to save vectors")
    max_stages: int = option(100_000, "Work limit, in backup stages", 1)

    def solve(
        self,
        model: TabularModel,
        *,
        seed: Seed = 0,
        time_limit: float | None = None,
        progress: Report | None = None,
        cancel: Cancel | None = None,
    ) -> Solution[AlphaVectorPolicy]:
        if model.discount >= 1:
            raise InputError("Perseus needs a discount below 1")
        watch, rng = Stopwatch(time_limit, cancel), np.random.default_rng(seed)
        rows = explore(model, self.beliefs, self.depth, rng)
        if self.corners:
            rows = sparse.vstack([rows, sparse.identity(model.states)], format="csr")
        beliefs, likelihoods = as_csr(rows), _likelihoods(model)
        current = value_function(_blind_bounds(model), np.arange(model.actions), beliefs)
        records = current.values
        thorough = converged = False
        for stage in range(1, self.max_stages + 1):
            if converged or watch.expired():
                break
            gain = self.tolerance if thorough else math.inf
            new = backup_stage(
                model.tables,
                likelihoods,
                beliefs,
                current,
                records - self.slack,
                gain,
                rng,
                watch.expired,
            )
            # A stage can gain nothing by bad luck, so one that backs up every belief has to agree.
            quiet = float(np.max(new.values - records)) < self.tolerance
            converged = quiet and thorough and not watch.expired()
            current, thorough, records = new, quiet, np.maximum(records, new.values)
            if progress:
                progress(Progress(stage, value=float(current.values[0])))
        policy = AlphaVectorPolicy(np.ascontiguousarray(current.by_state.T), current.actions)
        return Solution(policy, float(current.values[0]), watch.seconds, converged)


def _likelihoods(model: TabularModel) -> Csr:
    first_actions = np.unique(model.tables.sensor, return_index=True)[1]
    return as_csr(sparse.vstack([model.observation[a].T for a in first_actions], format="csr"))


def _blind_bounds(model: TabularModel) -> Floats:
    """The values (A, S) of repeating one action for ever."""
    identity = sparse.identity(model.states)
    return np.array(
        [
            spsolve((identity - model.discount * table).tocsc(), model.reward[:, a])
            for a, table in enumerate(model.transition)
        ]
    )
