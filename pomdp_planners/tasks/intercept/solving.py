"""The pursuit's policy, solved once for each robot, detector and target."""

from __future__ import annotations

import logging
from pathlib import Path

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.formats.policies import load_policy, save_policy
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.numerics.arrays import fingerprint
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.solvers.base import Cancel, Report
from pomdp_planners.solvers.mixtures import VBPOMDP

logger = logging.getLogger(__name__)

SOLVER = VBPOMDP(beliefs=300, components=100)


def solve_pursuit(
    model: MixtureModel,
    cache: Path | None,
    *,
    seed: int = 0,
    progress: Report | None = None,
    cancel: Cancel | None = None,
) -> MixturePolicy:
    path = cache and cache / f"{fingerprint(model.fingerprint, SOLVER, seed)}.npz"
    if path and path.exists():
        try:
            if isinstance(policy := load_policy(path, model), MixturePolicy):
                return policy
        except InputError as error:
            logger.warning(f"{error}; solving again")
    solution = SOLVER.solve(model, seed=seed, progress=progress, cancel=cancel)
    if not solution.converged:
        raise PlannerError("canceled while solving", ErrorCode.CANCELED)
    if path:
        try:
            save_policy(solution.policy, path, model)
        except InputError as error:
            logger.warning(f"{error}; going on without the cache")
    return solution.policy
