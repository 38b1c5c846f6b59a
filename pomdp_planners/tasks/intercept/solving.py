"""This module defines the problem of a pursuit, whose policy is solved once and then cached."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pomdp_planners.errors import ErrorCode, InputError, PlannerError, chosen_policy
from pomdp_planners.formats.policies import load_policy, save_policy
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.numerics.arrays import fingerprint
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.solvers.mixtures import VBPOMDP
from pomdp_planners.tasks.intercept.model import pursuit
from pomdp_planners.world.detector import DetectorSpec

logger = logging.getLogger(__name__)

POLICIES = ("vb", "peak")
SOLVER = VBPOMDP(beliefs=300, components=100)


def pursuit_policy(name: str) -> str:
    """Return a policy's checked name; for an empty one, the default."""
    return chosen_policy(name, POLICIES, "a pursuit")


@dataclass(frozen=True)
class PursuitProblem(Problem):
    """This asks for the `MixturePolicy` that fits the parameters' robot, detector and target."""

    needs_map: ClassVar[bool] = False

    def _solve(self, job: Job) -> Solved:
        parameters = job.parameters
        model = pursuit(
            parameters.robot,
            parameters.options("detector", DetectorSpec),
            parameters.options("target", TargetOptions),
        )
        path = parameters.cache / f"{fingerprint(model.fingerprint, SOLVER, parameters.seed)}.npz"
        policy = _cached(path, model) or _solve_into(path, model, job)
        return Solved(policy, model, {"size": len(policy)})


def _cached(path: Path, model: MixtureModel) -> Any:
    try:
        return load_policy(path, model) if path.exists() else None
    except InputError as error:
        logger.warning(f"{error}; solving again")
        return None


def _solve_into(path: Path, model: MixtureModel, job: Job) -> Any:
    solution = SOLVER.solve(model, **job.controls)
    if not solution.converged:
        raise PlannerError("canceled while solving", ErrorCode.CANCELED)
    try:
        save_policy(solution.policy, path, model)
    except InputError as error:
        logger.warning(f"{error}; going on without the cache")
    return solution.policy
