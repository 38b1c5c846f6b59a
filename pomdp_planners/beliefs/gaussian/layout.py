"""This module packs a Gaussian belief into one vector, and unpacks it."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel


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
