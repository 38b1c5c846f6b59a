"""The deterministic belief domain (equations 1 and 10): a control problem over beliefs."""

from __future__ import annotations

import numpy as np

from pomdp_planners.beliefs.gaussian.contact import TRACE, settle
from pomdp_planners.beliefs.gaussian.ekf import ekf_step
from pomdp_planners.beliefs.gaussian.layout import Layout
from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import factorise

JITTER = 1e-3  # of the first variances: keeps sigma points smooth where a covariance is singular


class BeliefSpace:
    """Every method takes n beliefs at once. If `certain`, a belief is only a state."""

    def __init__(self, model: DifferentiableModel, *, certain: bool = False) -> None:
        self.model, self.certain = model, certain
        slots = np.full_like(model.slots, -1) if certain else model.slots
        self.layout = Layout(slots, model.constrained and not certain)
        variances = model.start_covariance.diagonal()
        self._jitter = np.diag(JITTER * variances + 1e-7)
        self.first = self.belief_of(model.start_mean, model.start_covariance)

    def belief_of(self, mean: Floats, covariance: Floats) -> Floats:
        if not self.layout.contact:
            return self.layout.join(mean[None], covariance[None])[0]
        means, covariances = np.array([[mean] * 2]), np.array([[covariance] * 2])
        odds = settle(self.model, means, covariances, np.array([-np.log(TRACE)]))
        return self.layout.join(means[0], covariances[0], odds)[0]

    def step(self, beliefs: Floats, actions: Floats, observations: Floats | None = None) -> Floats:
        """With no observations, the update is the one that is expected (Algorithm 1)."""
        model, layout = self.model, self.layout
        if self.certain:
            return model.held(model.moved(beliefs, actions))
        means, spreads = layout.split(beliefs)
        if not layout.contact:
            return layout.join(*ekf_step(model, means, spreads, actions, observations)[:2])
        seen = None if observations is None else observations.repeat(2, axis=0)
        means, spreads, fits = ekf_step(model, means, spreads, actions.repeat(2, axis=0), seen)
        odds = (
            beliefs[:, -1]
            if seen is None
            else (beliefs[:, -1] + fits[::2] - fits[1::2]).clip(-40, 40)
        )
        pairs = means.reshape(len(odds), 2, -1), spreads.reshape(len(odds), 2, *spreads.shape[1:])
        return layout.join(means, spreads, settle(model, *pairs, odds))

    def rewards(self, beliefs: Floats, actions: Floats, times: Ints) -> Floats:
        return self._expected("reward", beliefs, actions, times)

    def final_rewards(self, beliefs: Floats) -> Floats:
        return self._expected("final_reward", beliefs)

    def _expected(self, name: str, beliefs: Floats, *rest: Floats | Ints) -> Floats:
        model, size = self.model, self.model.dimensions
        if self.certain:
            return model.call(name, (), beliefs, *rest)
        means, spreads = self.layout.moments(beliefs)
        if model.has(closed := f"expected_{name}"):
            variances = spreads if spreads.ndim == 2 else spreads.diagonal(0, 1, 2)
            return model.call(closed, (), means, variances, *rest)
        points = np.empty((len(means), 2 * size, size))
        _sigma_points(means, square(spreads) + self._jitter, points)
        values = model.call(
            name, (), points.reshape(-1, size), *(r.repeat(2 * size, 0) for r in rest)
        )
        return values.reshape(len(means), -1).mean(axis=1)


@kernel
def _sigma_points(means: Floats, covariances: Floats, points: Floats) -> None:
    """The cubature rule, which is exact up to cubics. It spoils `covariances`."""
    size = means.shape[1]
    for n in range(len(means)):
        factorise(covariances[n])
        for column in range(size):
            for i in range(size):
                reach = size**0.5 * covariances[n, i, column] if i >= column else 0.0
                points[n, 2 * column, i] = means[n, i] + reach
                points[n, 2 * column + 1, i] = means[n, i] - reach
