"""This module piles up on a constraint what crosses it (Erez and Smart 2010, Algorithm 1)."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel

LEAST_SHARE = 1e-9  # of the weight on each side, so that both Gaussians are always defined
ROUNDING = 1e-10  # a variance across the constraint that is this part of the others is noise
FAR = 8.0  # deviations, beyond which a continued fraction is more exact than erfc


@kernel
def truncated_moments(cut: float) -> tuple[float, float, float]:
    """Return the mass, mean and variance of the standard normal's part above `cut`.

    This is equation 12 of Erez and Smart (2010).
    """
    mass = 0.5 * math.erfc(cut / math.sqrt(2))
    if cut < FAR:
        mean = math.exp(-0.5 * cut * cut) / (math.sqrt(2 * math.pi) * mass)
        return mass, mean, 1 - mean * (mean - cut)
    rest = 0.0  # Laplace's fraction for the mean, less its first two terms
    for depth in range(24, 1, -1):
        rest = depth / (cut + rest)
    excess = 1 / (cut + rest)
    return mass, cut + excess, excess * (rest - excess)


def constrain(
    model: DifferentiableModel, means: Floats, covariances: Floats, odds: Floats
) -> Floats:
    """Split, merge and project pairs (n, 2, ...) in place: the free one and the one in contact.

    `odds` (n,) are the log odds of being free; the new ones are returned.
    """
    count, _, size = means.shape
    slack, normals = model.slack(means.reshape(-1, size))
    after, normals = odds.copy(), normals.reshape(means.shape)
    work = np.empty((6, size)), np.empty((3, 4)), np.empty((2, size, size))
    _regroup(means, covariances, after, slack.reshape(count, 2), normals, *work)
    slack, normals = model.slack(np.ascontiguousarray(means[:, 1]))
    _project(means, covariances, slack, normals, work[0])
    return after


@kernel
def _regroup(
    means: Floats,
    covariances: Floats,
    odds: Floats,
    slack: Floats,
    normals: Floats,
    vectors: Floats,
    pieces: Floats,
    old: Floats,
) -> None:
    """Cut both Gaussians at the constraint, and merge the two pieces on each side of it.

    Piece 2 * side + part is a side of a Gaussian; `pieces` holds weight, shift and shrinkage.
    """
    size = means.shape[2]
    for n in range(len(means)):
        for part in range(2):
            variance = 1e-18
            for i in range(size):
                vectors[part, i] = 0.0
                for j in range(size):
                    old[part, i, j] = covariances[n, part, i, j]
                    vectors[part, i] += old[part, i, j] * normals[n, part, j]
                variance += vectors[part, i] * normals[n, part, i]
                variance += ROUNDING * abs(old[part, i, i]) * normals[n, part, i] ** 2
            deviation = math.sqrt(abs(variance) + 1e-18)  # a finite difference can make it negative
            weight = 1 / (1 + math.exp(odds[n] * (2 * part - 1)))
            for i in range(size):
                vectors[part, i] /= deviation
                vectors[2 + part, i] = means[n, part, i]
            for side in range(2):
                sign, piece = 1 - 2 * side, 2 * side + part
                mass, shift, left = truncated_moments(-sign * slack[n, part] / deviation)
                pieces[0, piece] = weight * (mass + LEAST_SHARE)
                pieces[1, piece], pieces[2, piece] = sign * shift, 1 - left
        for side in range(2):  # Erez and Smart (2010), equations 13 and 15
            first, second = 2 * side, 2 * side + 1
            share = pieces[0, first] / (pieces[0, first] + pieces[0, second])
            for i in range(size):
                one = vectors[2, i] + pieces[1, first] * vectors[0, i]
                other = vectors[3, i] + pieces[1, second] * vectors[1, i]
                means[n, side, i], vectors[4, i] = share * one + (1 - share) * other, one - other
            for i in range(size):
                for j in range(size):
                    one = old[0, i, j] - pieces[2, first] * vectors[0, i] * vectors[0, j]
                    other = old[1, i, j] - pieces[2, second] * vectors[1, i] * vectors[1, j]
                    apart = share * (1 - share) * vectors[4, i] * vectors[4, j]
                    covariances[n, side, i, j] = share * one + (1 - share) * other + apart
        odds[n] = math.log((pieces[0, 0] + pieces[0, 1]) / (pieces[0, 2] + pieces[0, 3]))


@kernel
def _project(
    means: Floats, covariances: Floats, slack: Floats, normals: Floats, work: Floats
) -> None:
    """Put the second Gaussian on the constraint (Erez and Smart 2010, equation 14).

    It clears the normal's whole row and column, or the result would be no covariance.
    """
    size = means.shape[2]
    for n in range(len(means)):
        squares, along = 1e-300, 0.0
        for i in range(size):
            squares += normals[n, i] ** 2
        for i in range(size):
            means[n, 1, i] -= slack[n] * normals[n, i] / squares
            work[0, i] = 0.0
            for j in range(size):
                work[0, i] += covariances[n, 1, i, j] * normals[n, j] / squares
            along += work[0, i] * normals[n, i] / squares
        for i in range(size):
            for j in range(size):
                crossed = work[0, i] * normals[n, j] + normals[n, i] * work[0, j]
                covariances[n, 1, i, j] += along * normals[n, i] * normals[n, j] - crossed
