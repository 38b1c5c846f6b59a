"""One local optimisation.

Where the problem curves down at one step, damping enough for that step stalls all the others. So an
iteration corrects by three expansions, and tries them in one forward pass: DDP's own, a convex copy
of it, and iLQR's, which leaves out the dynamics' second derivatives.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.models.differentiable import NotFiniteError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.solvers.ddp.backward import Correction, backward
from pomdp_planners.solvers.ddp.expansion import Expansion, convex, expand
from pomdp_planners.solvers.ddp.plans import action_scale, first_plan, roll_out

SHARES = np.array([2.0, 1.4, 1.0, 0.65, 0.3])  # of a shift
LEAST, MOST = 1e-3, 1e9  # damping that is not none, as a share of a step's cost
CONVEX = (1.0, 30.0)  # the convex copy's dampings
RUNG = 4.0  # between one damping and the next
STIFFER = 30.0  # after a pass in which no trial was better
REUSES = 2
CALM = 3  # iterations in a row that gain too little
ROUGH = 30  # times the tolerance
WIDEST = 48  # numbers in a belief and an action, beyond which second derivatives cost too much


class Descent:
    """`ending` is None while it can go on, "" once it has converged, and else says why not.

    A `rough` one only leads to another, and ends sooner.
    """

    def __init__(
        self, space: BeliefSpace, actions: Floats, tolerance: float, second_order: bool, rough: bool
    ) -> None:
        self.space, self.plan = space, first_plan(space, actions)
        self._tolerance, self._patience = (ROUGH * tolerance, 1) if rough else (tolerance, CALM)
        self._order = 1 + (second_order and self.plan.live.sum() + actions.shape[1] <= WIDEST)
        self._unit = action_scale(space.model) ** -2.0
        self._damping = self._ilqr_damping = 0.0
        self._calm = self._reuses = 0
        self._terms: Expansion | None = None
        self._convex: Floats | None = None
        self.ending: str | None = None

    def iterate(self) -> None:
        """While steps save enough, second derivatives are kept. Only fresh ones can end it."""
        terms = self._expand()
        fresh, reuses, self._reuses = self._convex is None, self._reuses, 0
        small, fault = self._tolerance * abs(self.plan.cost) + 1e-300, ""
        stiffness = 1.0
        while found := self._corrections(terms, stiffness):
            futile = max(each.saving for each in found) < small
            if futile and self._damping <= LEAST:
                break
            try:
                saved = self._try(found)
            except NotFiniteError as error:  # a wild trial may leave the model's domain
                saved, fault = 0.0, str(error)
            if saved > 0:
                self._reuses = (reuses + 1) % (REUSES + 1) if saved >= small else 0
                self._calm = self._calm + fresh if saved < small else 0
                self.ending = "" if self._calm >= self._patience else None
                return
            if futile or not fresh:
                break
            stiffness *= STIFFER
        else:
            fault = fault or "no step lowers the cost"
        self.ending = fault if fresh else None

    def gains(self) -> Floats:
        """Of equation 16, with the least damping that there can be."""
        plan = self.plan._replace(live=np.ones_like(self.plan.live))
        # The dynamics' second derivatives hold only very near the plan. Gains made with them pull
        # a hand into the fovea at any price.
        found = self._damped(expand(self.space, plan, 1), 0.0)[0]
        return found.gains if found else np.zeros((*plan.actions.shape, len(plan.live)))

    def _expand(self) -> Expansion:
        kept = self._terms
        if kept and self._reuses and kept.slopes.shape[2] == self.plan.live.sum():
            slopes, cost_slopes, *_ = expand(self.space, self.plan, 0)
            return kept._replace(slopes=slopes, cost_slopes=cost_slopes)
        self._terms, self._convex = expand(self.space, self.plan, self._order), None
        return self._terms

    def _corrections(self, terms: Expansion, stiffness: float) -> list[Correction]:
        """Each damping begins a rung below its last, or after a failure at `stiffness` or more."""
        least, plain = stiffness if stiffness > 1 else 0.0, terms._replace(moved=None)
        own, self._damping = self._damped(terms, max(self._damping / RUNG, least))
        found = [own]
        if self._order > 1:
            ilqr, self._ilqr_damping = self._damped(plain, max(self._ilqr_damping / RUNG, least))
            found.append(ilqr)
        if own and self._convex is None:
            self._convex = convex(own.bends, terms.nudges)
        if self._convex is not None:
            copy = plain._replace(cost_bends=self._convex)
            found += [self._damped(copy, damping * stiffness)[0] for damping in CONVEX]
        return [each for each in found if each]

    def _try(self, corrections: list[Correction]) -> float:
        """Take the best share of the best correction, if any is better. Returns what that saves."""
        plan, gains = self.plan, np.array([each.gains for each in corrections])
        shifts = np.concatenate([SHARES[:, None, None] * each.shifts for each in corrections])
        with np.errstate(all="ignore"):
            tried = roll_out(self.space, plan.actions + shifts, (plan, gains))
        self.plan = min([plan, *tried], key=lambda each: each.cost)
        return plan.cost - self.plan.cost

    def _damped(self, terms: Expansion, damping: float) -> tuple[Correction | None, float]:
        """With the least damping from this one up that gives a minimum at every step."""
        model, (_, actions, cost, _) = self.space.model, self.plan
        unit = self._unit * (abs(cost) + 1e-12) / len(actions)
        damping *= damping >= LEAST
        while damping < MOST:
            with np.errstate(all="ignore"):
                found = backward(terms, model.low - actions, model.high - actions, damping * unit)
            if found:
                return found, damping
            damping = max(RUNG * damping, LEAST)
        return None, 0.0
