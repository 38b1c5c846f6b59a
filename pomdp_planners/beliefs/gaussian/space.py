"""This module is the deterministic belief domain of Erez and Smart (2010, equations 1 and 10)."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from pomdp_planners.beliefs.gaussian.contact import LEAST_SHARE, constrain
from pomdp_planners.beliefs.gaussian.ekf import ekf_step
from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import factorise

JITTER = 1e-3  # of the first variances: keeps sigma points smooth where a covariance is singular


class Layout:
    """A `Layout` says where a belief's vector holds each mean and each entry of a covariance.

    A Gaussian is its mean, then the numbers that `slots` (D, D) names. With `contact` there are
    two, the free one first, and then the log odds of being free.
    """

    def __init__(self, slots: Ints, contact: bool) -> None:
        self.slots, self.contact, self.dimensions = slots, contact, len(slots)
        self.numbers = int(slots.max()) + 1
        self.part = self.dimensions + self.numbers
        self.size = 2 * self.part + 1 if contact else self.part
        self.diagonal = not contact and bool((slots[~np.eye(len(slots), dtype=bool)] < 0).all())
        self._flat = np.ascontiguousarray(slots.diagonal() if self.diagonal else slots.ravel())
        self._shares = 1 / np.bincount(self._flat[self._flat >= 0], minlength=self.numbers)

    def split(self, beliefs: Floats) -> tuple[Floats, Floats]:
        """Return the k Gaussians' means (n k, D) and covariances, or variances if `diagonal`."""
        count, size = len(beliefs) * (1 + self.contact), self.dimensions
        means, covariances = np.empty((count, size)), np.empty((count, len(self._flat)))
        _split(np.ascontiguousarray(beliefs), self._flat, self.part, means, covariances)
        return means, covariances if self.diagonal else covariances.reshape(-1, size, size)

    def join(self, means: Floats, covariances: Floats, odds: Floats | None = None) -> Floats:
        """Return the beliefs (n, size) that `split` would take apart into these."""
        if self.diagonal and covariances.ndim == 3:
            covariances = covariances.diagonal(0, 1, 2)
        beliefs = np.zeros((len(means) // (1 + self.contact), self.size))
        entries = np.ascontiguousarray(covariances).reshape(len(means), -1)
        _join(np.ascontiguousarray(means), entries, self._flat, self._shares, beliefs)
        if odds is not None:
            beliefs[:, -1] = odds
        return beliefs

    def moments(self, beliefs: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of each whole belief, in the forms of `split`."""
        means, covariances = self.split(beliefs)
        if not self.contact:
            return means, covariances
        weight, apart, free = expit(-beliefs[:, -1:]), means[1::2] - means[::2], covariances[::2]
        between = covariances[1::2] - free + ((1 - weight) * apart)[:, :, None] * apart[:, None]
        return means[::2] + weight * apart, free + weight[:, :, None] * between


@kernel
def _split(beliefs: Floats, slots: Ints, part: int, means: Floats, entries: Floats) -> None:
    size, parts = means.shape[1], beliefs.shape[1] // part
    for n in range(len(beliefs)):
        for k in range(parts):
            own, row = beliefs[n, k * part :], n * parts + k
            for d in range(size):
                means[row, d] = own[d]
            for entry in range(len(slots)):
                entries[row, entry] = own[size + slots[entry]] if slots[entry] >= 0 else 0.0


@kernel
def _join(means: Floats, entries: Floats, slots: Ints, shares: Floats, beliefs: Floats) -> None:
    """Each number of a belief is the mean of the covariance's entries that it stands for."""
    size = means.shape[1]
    part = size + len(shares)
    parts = beliefs.shape[1] // part
    for n in range(len(beliefs)):
        for k in range(parts):
            own, row = beliefs[n, k * part :], n * parts + k
            for d in range(size):
                own[d] = means[row, d]
            for entry in range(len(slots)):
                if slots[entry] >= 0:
                    own[size + slots[entry]] += shares[slots[entry]] * entries[row, entry]


class BeliefSpace:
    """A `BeliefSpace` gives the dynamics and rewards of n beliefs at once, as a control problem.

    If `certain`, a belief is only a state. `first` is the model's start belief.
    """

    def __init__(self, model: DifferentiableModel, *, certain: bool = False) -> None:
        self.model, self.certain = model, certain
        slots = np.full_like(model.slots, -1) if certain else model.slots
        self.layout = Layout(slots, model.constrained and not certain)
        variances = model.start_covariance.diagonal()
        self._jitter = np.diag(JITTER * variances + 1e-7)
        self.first = self.belief_of(model.start_mean, model.start_covariance)

    def belief_of(self, mean: Floats, covariance: Floats) -> Floats:
        """Return one Gaussian as a belief's vector, split at any constraint."""
        if not self.layout.contact:
            return self.layout.join(mean[None], covariance[None])[0]
        means, covariances = np.array([[mean] * 2]), np.array([[covariance] * 2])
        odds = constrain(self.model, means, covariances, np.array([-np.log(LEAST_SHARE)]))
        return self.layout.join(means[0], covariances[0], odds)[0]

    def step(self, beliefs: Floats, actions: Floats, observations: Floats | None = None) -> Floats:
        """Update the beliefs, with the expected observations unless the real ones are given."""
        model, layout = self.model, self.layout
        if self.certain:
            return model.held(model.moved(beliefs, actions))
        means, covariances = layout.split(beliefs)
        if not layout.contact:
            return layout.join(*ekf_step(model, means, covariances, actions, observations)[:2])
        seen = None if observations is None else observations.repeat(2, axis=0)
        means, covariances, logs = ekf_step(model, means, covariances, actions.repeat(2, 0), seen)
        odds = beliefs[:, -1]
        if seen is not None:
            odds = (odds + logs[::2] - logs[1::2]).clip(-40, 40)
        pairs = [part.reshape(-1, 2, *part.shape[1:]) for part in (means, covariances)]
        return layout.join(means, covariances, constrain(model, pairs[0], pairs[1], odds))

    def rewards(self, beliefs: Floats, actions: Floats, times: Ints) -> Floats:
        """Return the expected reward (n,) of each belief's action at its step of the plan."""
        return self._expected("reward", beliefs, actions, times)

    def final_rewards(self, beliefs: Floats) -> Floats:
        """Return the expected reward (n,) of ending in each belief."""
        return self._expected("final_reward", beliefs)

    def _expected(self, name: str, beliefs: Floats, *arguments: Floats | Ints) -> Floats:
        model, size = self.model, self.model.dimensions
        if self.certain:
            return model.call(name, (), beliefs, *arguments)
        means, covariances = self.layout.moments(beliefs)
        if model.has(closed := f"expected_{name}"):
            variances = covariances if covariances.ndim == 2 else covariances.diagonal(0, 1, 2)
            return model.call(closed, (), means, variances, *arguments)
        points = np.empty((len(means), 2 * size, size))
        _sigma_points(means, square(covariances) + self._jitter, points)
        repeated = [argument.repeat(2 * size, axis=0) for argument in arguments]
        values = model.call(name, (), points.reshape(-1, size), *repeated)
        return values.reshape(len(means), -1).mean(axis=1)


@kernel
def _sigma_points(means: Floats, covariances: Floats, points: Floats) -> None:
    """Set the points of the cubature rule, which is exact up to cubics. It spoils `covariances`."""
    size = means.shape[1]
    for n in range(len(means)):
        factorise(covariances[n])
        for column in range(size):
            for i in range(size):
                reach = size**0.5 * covariances[n, i, column] if i >= column else 0.0
                points[n, 2 * column, i] = means[n, i] + reach
                points[n, 2 * column + 1, i] = means[n, i] - reach
