"""This module holds the `DDP` solver, and the descent that improves one plan until locally best.

Where the problem curves down at one step, damping enough for that step stalls all the others. So an
iteration corrects by three expansions, and tries them in one forward pass: DDP's own, a convex copy
of it, and iLQR's, which leaves out the dynamics' second derivatives.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.models.differentiable import DifferentiableModel, NotFiniteError
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.options import option
from pomdp_planners.policies.feedback import FeedbackPolicy
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch, never
from pomdp_planners.solvers.ddp.backward import Correction, backward
from pomdp_planners.solvers.ddp.expansion import Expansion, convex, expand
from pomdp_planners.solvers.ddp.paced_space import PacedSpace
from pomdp_planners.solvers.ddp.plans import action_scale, first_plan, roll_out
from pomdp_planners.solvers.stopping import with_grace

logger = logging.getLogger(__name__)

WAVES = 3  # of a further start's change to the guess
STEP_SIZES = np.array([2.0, 1.4, 1.0, 0.65, 0.3])  # of the line search
LEAST, MOST = 1e-3, 1e9  # damping that is not none, as a share of a step's cost
CONVEX = (1.0, 30.0)  # the convex copy's dampings
RATIO = 4.0  # between one damping and the next
BACK_OFF = 30.0  # the same, after a pass in which no trial was better
REUSES = 2  # of second derivatives
PATIENCE = 3  # iterations in a row that gain too little
ROUGH = 30  # times the tolerance
WIDEST = 48  # numbers in a belief and an action, beyond which second derivatives cost too much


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
    _converges_to = "local_optimum"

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
        self, model: DifferentiableModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[FeedbackPolicy]:
        spaces = [PacedSpace(stage, self.certain, watch) for stage in (*model.easier, model)]
        done = 0

        def descend(descent: Descent, iterations: int) -> Descent:
            nonlocal done
            for _ in range(iterations):
                if descent.converged or descent.failure or watch.expired():
                    break
                with descent.space.until(watch.expired):
                    descent.iterate()
                done += 1
                value = -descent.plan.cost if descent.space is spaces[-1] else None
                progress(Progress(done, value=value, size=model.horizon))
            return descent

        guesses = self._guesses(spaces[0].model, np.random.default_rng(seed))
        for space in spaces:
            if space is not spaces[-1] and watch.expired():
                continue
            settings = self.tolerance, self.second_order, space is not spaces[-1]
            first = min(self.heat, self.max_iterations) if len(guesses) > 1 else 0
            timely = (guess for i, guess in enumerate(guesses) if not i or not watch.expired())
            starts = [descend(Descent(space, guess, *settings), first) for guess in timely]
            best = min(starts, key=lambda start: start.plan.cost)
            guesses = [descend(best, self.max_iterations - first).plan.actions]
        if not best.converged:
            limit = "it was stopped" if watch.expired() else "max_iterations is spent"
            cause = best.failure or limit
            logger.warning(
                f"ddp did not converge in {done} iterations: {cause}. This is its best plan"
            )
        layout, (beliefs, actions, cost, _) = best.space.layout, best.plan
        gains = best.gains(with_grace(watch))
        policy = FeedbackPolicy(beliefs, actions, gains, layout.slots, model.low, model.high)
        return Solution(policy, -cost, watch.seconds, best.converged)

    def _guesses(self, model: DifferentiableModel, rng: np.random.Generator) -> list[Floats]:
        """Add whole cosine waves to the guess: if actions are velocities, its end stays put."""
        times = (np.arange(model.horizon) + 0.5) / model.horizon
        waves = np.cos(np.pi * np.outer(times, 1 + np.arange(WAVES))) / WAVES
        heights = rng.normal(0, action_scale(model), (self.starts - 1, WAVES, len(model.low)))
        return [model.guess, *(model.guess + waves @ heights)]


class Descent:
    """A `Descent` lowers the cost of its `plan` until it has `converged`, or names a `failure`.

    A `rough` one only leads to another, and ends sooner.
    """

    def __init__(
        self, space: PacedSpace, actions: Floats, tolerance: float, second_order: bool, rough: bool
    ) -> None:
        self.space, self.plan = space, first_plan(space, actions)
        self._tolerance, self._patience = (ROUGH * tolerance, 1) if rough else (tolerance, PATIENCE)
        width = self.plan.varying.sum() + actions.shape[1]
        self._order = 2 if second_order and width <= WIDEST else 1
        self._unit = action_scale(space.model) ** -2.0
        self._damping = self._ilqr_damping = 0.0
        self._stalls = self._reuses = 0
        self._terms: Expansion
        self._expanded = np.zeros_like(self.plan.varying)  # the numbers that the terms are by
        self._convex: Floats | None = None
        self.converged, self.failure = False, ""

    def iterate(self) -> None:
        """Improve the plan once. Second derivatives are reused while steps save enough.

        Only an iteration with fresh ones can end the descent.
        """
        fresh = not self._reuses or self._terms.jacobians.shape[2] != self.plan.varying.sum()
        if fresh:
            self._terms, self._convex = expand(self.space, self.plan, self._order), None
            self._expanded = self.plan.varying
        else:
            jacobians, gradients = expand(self.space, self.plan, 0)[:2]
            self._terms = self._terms._replace(jacobians=jacobians, cost_gradients=gradients)
        cost, negligible = self.plan.cost, self._tolerance * abs(self.plan.cost) + 1e-300
        fault = self._improve(negligible, retry=fresh)
        saved = cost - self.plan.cost
        self._reuses = (self._reuses + 1) % (REUSES + 1) if saved >= negligible else 0
        if saved > 0:
            self._stalls = self._stalls + fresh if saved < negligible else 0
            self.converged = self._stalls >= self._patience
        elif fresh:
            self.converged, self.failure = not fault, fault

    def gains(self, stop: Cancel = never) -> Floats:
        """Return the gains of Erez and Smart (2010, equation 16), with the least damping.

        If `stop` leaves no time to expand the plan, they come from the last iteration's terms.
        """
        every = np.ones_like(self.plan.varying)
        # The dynamics' second derivatives hold only very near the plan. Gains made with them pull
        # a hand into the fovea at any price.
        with self.space.until(stop):
            self._terms = expand(self.space, self.plan._replace(varying=every), 1)
            self._expanded, self._reuses = every, 0
        gains = np.zeros((*self.plan.actions.shape, len(every)))
        if self._expanded.any() and (
            found := self._damped(self._terms._replace(next_beliefs=None), 0.0)[0]
        ):
            gains[:, :, self._expanded] = found.gains
        return gains

    def _improve(self, negligible: float, retry: bool) -> str:
        """Look for a better plan; if `retry`, with ever more damping. Returns any fault it met."""
        before, fault, back_off = self.plan, "", 1.0
        while corrections := self._corrections(back_off):
            futile = max(each.saving for each in corrections) < negligible
            if not futile or self._damping > LEAST:
                try:
                    self._line_search(corrections)
                except NotFiniteError as error:  # a wild trial may leave the model's domain
                    fault = str(error)
            if self.plan is not before or futile or not retry:
                return fault
            back_off *= BACK_OFF
        return fault or "no step lowers the cost"

    def _corrections(self, back_off: float) -> list[Correction]:
        """Each damping begins a step below its last, or after a failure at `back_off` or more."""
        terms, least = self._terms, back_off if back_off > 1 else 0.0
        first_order = terms._replace(next_beliefs=None)
        hessians = terms.cost_hessians.copy() if self._convex is None else None
        own, self._damping = self._damped(terms, max(self._damping / RATIO, least), hessians)
        found = [own]
        if self._order > 1:
            damping = max(self._ilqr_damping / RATIO, least)
            ilqr, self._ilqr_damping = self._damped(first_order, damping)
            found.append(ilqr)
        if own and hessians is not None:
            self._convex = convex(hessians, terms.deltas)
        if self._convex is not None:
            copy = first_order._replace(cost_hessians=self._convex)
            found += [self._damped(copy, damping * back_off)[0] for damping in CONVEX]
        return [each for each in found if each]

    def _line_search(self, corrections: list[Correction]) -> None:
        """Take the best step size of the best correction, if any lowers the cost."""
        plan, gains = self.plan, np.array([each.gains for each in corrections])
        steps = [STEP_SIZES[:, None, None] * each.feedforward for each in corrections]
        with np.errstate(all="ignore"):
            tried = roll_out(self.space, plan.actions + np.concatenate(steps), (plan, gains))
        self.plan = min([plan, *tried], key=lambda each: each.cost)

    def _damped(
        self, terms: Expansion, damping: float, hessians: Floats | None = None
    ) -> tuple[Correction | None, float]:
        """Correct with the least damping from this one up that gives a minimum at every step."""
        model, (_, actions, cost, _) = self.space.model, self.plan
        below, above = model.low - actions, model.high - actions
        unit = self._unit * (abs(cost) + 1e-12) / len(actions)
        damping = damping if damping >= LEAST else 0.0
        while damping < MOST:
            with np.errstate(all="ignore"):
                if found := backward(terms, below, above, damping * unit, hessians):
                    return found, damping
            damping = max(RATIO * damping, LEAST)
        return None, 0.0
