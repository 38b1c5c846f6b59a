"""A belief as one vector."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel


class Layout:
    """A Gaussian is its mean and the numbers that `slots` (D, D) names for its covariance.

    With `contact` there are two, the free one first, and then the log odds of being free.
    """

    def __init__(self, slots: Ints, contact: bool) -> None:
        self.slots, self.contact, self.dimensions = slots, contact, len(slots)
        self.numbers = int(slots.max()) + 1
        self.part = self.dimensions + self.numbers
        self.size = 2 * self.part + 1 if contact else self.part
        self.diagonal = not contact and bool((slots[~np.eye(len(slots), dtype=bool)] < 0).all())
        self._held = np.ascontiguousarray(slots.diagonal() if self.diagonal else slots.ravel())
        self._shares = 1 / np.bincount(self._held[self._held >= 0], minlength=self.numbers)

    def split(self, beliefs: Floats) -> tuple[Floats, Floats]:
        """Of the k Gaussians, means (n k, D) and covariances; or variances if it is `diagonal`."""
        count, size = len(beliefs) * (1 + self.contact), self.dimensions
        means, spreads = np.empty((count, size)), np.empty((count, len(self._held)))
        _split(np.ascontiguousarray(beliefs), self._held, self.part, means, spreads)
        return means, spreads if self.diagonal else spreads.reshape(-1, size, size)

    def join(self, means: Floats, spreads: Floats, odds: Floats | None = None) -> Floats:
        if self.diagonal and spreads.ndim == 3:
            spreads = spreads.diagonal(0, 1, 2)
        beliefs = np.zeros((len(means) // (1 + self.contact), self.size))
        entries = np.ascontiguousarray(spreads).reshape(len(means), -1)
        _join(np.ascontiguousarray(means), entries, self._held, self._shares, beliefs)
        if odds is not None:
            beliefs[:, -1] = odds
        return beliefs

    def moments(self, beliefs: Floats) -> tuple[Floats, Floats]:
        """Of each whole belief, in the same forms."""
        means, spreads = self.split(beliefs)
        if not self.contact:
            return means, spreads
        held, apart = expit(-beliefs[:, -1:]), means[1::2] - means[::2]
        between = spreads[1::2] - spreads[::2] + ((1 - held) * apart)[:, :, None] * apart[:, None]
        return means[::2] + held * apart, spreads[::2] + held[:, :, None] * between


@kernel
def _split(beliefs: Floats, held: Ints, part: int, means: Floats, entries: Floats) -> None:
    size, parts = means.shape[1], beliefs.shape[1] // part
    for n in range(len(beliefs)):
        for k in range(parts):
            own, row = beliefs[n, k * part :], n * parts + k
            for d in range(size):
                means[row, d] = own[d]
            for entry in range(len(held)):
                entries[row, entry] = own[size + held[entry]] if held[entry] >= 0 else 0.0


@kernel
def _join(means: Floats, entries: Floats, held: Ints, shares: Floats, beliefs: Floats) -> None:
    """A number is the mean of the entries that it stands for."""
    size = means.shape[1]
    part = size + len(shares)
    parts = beliefs.shape[1] // part
    for n in range(len(beliefs)):
        for k in range(parts):
            own, row = beliefs[n, k * part :], n * parts + k
            for d in range(size):
                own[d] = means[row, d]
            for entry in range(len(held)):
                if held[entry] >= 0:
                    own[size + held[entry]] += shares[held[entry]] * entries[row, entry]
