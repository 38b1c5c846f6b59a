"""This module holds the `DDP` solver, which descends from each start and through each stage."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.options import option
from pomdp_planners.policies.feedback import FeedbackPolicy
from pomdp_planners.solvers.base import Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.ddp.descent import Descent
from pomdp_planners.solvers.ddp.plans import action_scale

logger = logging.getLogger(__name__)

WAVES = 3  # of a further start's change to the guess


@dataclass(frozen=True, kw_only=True)
class DDP(Solver[DifferentiableModel, FeedbackPolicy]):
    """`DDP` is belief-space differential dynamic programming (Erez and Smart 2010).

    It plans as if every observation were the expected one. The EKF's update is then deterministic,
    so a trajectory of Gaussian beliefs can be optimised, with linear feedback about it. The optimum
    is local, and there is no bound: `value` is the plan's own expected reward, which leaves out the
    cost of reacting to observations. If it has not converged, a warning says why.

    >>> import pomdp_planners as pp
    >>> plan = pp.DDP().solve(pp.open_model("planar-navigation")).policy
    >>> bool(plan.means[:, 0].min() < 0.1)  # the blind robot finds itself at the wall x = 0
    True
    """

    takes = (DifferentiableModel,)
    makes = FeedbackPolicy
    unit = "steps"

    starts: int = option(1, "First plans: the model's guess, then random changes of it", 1, 1000)
    heat: int = option(12, "Iterations of each start, after which only the best goes on", 1)
    tolerance: float = option(
        1e-4, "It ends when a step saves under this part of the cost", 1e-14, 1
    )
    max_iterations: int = option(300, "Work limit for each stage of a continuation", 0)
    second_order: bool = option(True, "Use the dynamics' second derivatives; false is iLQR")
    certain: bool = option(False, "Baseline: plan as if the state were known")
    check_derivatives: bool = option(False, "First check the model's derivatives numerically")

    def _prepare(self, model: DifferentiableModel) -> None:
        if self.check_derivatives:
            model.check_derivatives()
        space = BeliefSpace(model, certain=self.certain)
        space.step(space.first[None], model.guess[:1])  # loads the kernels

    def _solve(
        self, model: DifferentiableModel, seed: Seed, watch: Stopwatch, progress: Report | None
    ) -> Solution[FeedbackPolicy]:
        spaces = [BeliefSpace(stage, certain=self.certain) for stage in (*model.easier, model)]
        done = 0

        def descend(descent: Descent, iterations: int) -> Descent:
            nonlocal done
            for _ in range(iterations):
                if descent.converged or descent.failure or watch.expired():
                    break
                descent.iterate()
                done += 1
                if progress:
                    value = -descent.plan.cost if descent.space is spaces[-1] else None
                    progress(Progress(done, value=value, size=model.horizon))
            return descent

        guesses = self._guesses(spaces[0].model, np.random.default_rng(seed))
        for space in spaces:
            settings = self.tolerance, self.second_order, space is not spaces[-1]
            first = min(self.heat, self.max_iterations) if len(guesses) > 1 else 0
            starts = [descend(Descent(space, guess, *settings), first) for guess in guesses]
            best = min(starts, key=lambda start: start.plan.cost)
            guesses = [descend(best, self.max_iterations - first).plan.actions]
        if not best.converged:
            limit = "it was stopped" if watch.expired() else "max_iterations is spent"
            cause = best.failure or limit
            logger.warning(
                f"ddp did not converge in {done} iterations: {cause}. This is its best plan"
            )
        layout, (beliefs, actions, cost, _) = best.space.layout, best.plan
        policy = FeedbackPolicy(beliefs, actions, best.gains(), layout.slots, model.low, model.high)
        return Solution(policy, -cost, watch.seconds, best.converged)

    def _guesses(self, model: DifferentiableModel, rng: np.random.Generator) -> list[Floats]:
        """Add whole cosine waves to the guess: if actions are velocities, its end stays put."""
        times = (np.arange(model.horizon) + 0.5) / model.horizon
        waves = np.cos(np.pi * np.outer(times, 1 + np.arange(WAVES))) / WAVES
        heights = rng.normal(0, action_scale(model), (self.starts - 1, WAVES, len(model.low)))
        return [model.guess, *(model.guess + waves @ heights)]
