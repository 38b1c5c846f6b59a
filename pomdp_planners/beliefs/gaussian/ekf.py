"""The extended Kalman filter's step for many beliefs at once (equations 8 and 9)."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.models.differentiable import DifferentiableModel, square
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.numerics.small_matrices import factorise, solve


def ekf_step(
    model: DifferentiableModel,
    means: Floats,
    spreads: Floats,
    actions: Floats,
    observations: Floats | None = None,
) -> tuple[Floats, Floats, Floats]:
    """New means, spreads and log likelihoods. With no observations, each is the expected one.

    `spreads` are covariances (n, D, D) or variances (n, D). Variances stay so if nothing couples.
    """
    moved = model.moved(means, actions)
    matrices = (*model.jacobians(means, moved, actions), *model.noises(means, moved, actions))
    # The paper subtracts the innovation, and takes it at the old mean.
    surprises = None if observations is None else observations - model.seen(moved)
    if all(part.ndim == 2 for part in (spreads, *matrices)):
        motion, sensing, noise, error = matrices
        if surprises is None:
            variances = np.empty_like(spreads)
            _narrow(spreads, matrices, variances)
            return moved, variances, np.zeros(len(means))
        before = motion**2 * spreads + noise
        total = sensing**2 * before + error + 1e-300
        fits = -0.5 * np.sum(surprises**2 / total + np.log(total), axis=1)
        return moved + before * sensing / total * surprises, before * error / total, fits
    size, readings = model.dimensions, model.readings
    after, covariances, fits = moved.copy(), square(spreads).copy(), np.empty(len(means))
    if surprises is None:
        surprises = np.zeros((len(means), readings))
    room = np.empty((3, size, size)), np.empty((2, size, readings)), np.empty((readings, readings))
    _step(after, covariances, tuple(map(square, matrices)), surprises, fits, *room)
    return after, covariances, fits


@kernel
def _narrow(variances: Floats, diagonals: tuple[Floats, ...], after: Floats) -> None:
    motions, sensings, noises, errors = diagonals
    for n in range(len(variances)):
        motion, sensing = motions[min(n, len(motions) - 1)], sensings[min(n, len(sensings) - 1)]
        noise, error = noises[min(n, len(noises) - 1)], errors[min(n, len(errors) - 1)]
        for i in range(len(motion)):
            before = motion[i] ** 2 * variances[n, i] + noise[i]
            after[n, i] = before * error[i] / (sensing[i] ** 2 * before + error[i] + 1e-300)


@kernel
def _sandwich(left: Floats, middle: Floats, half: Floats, total: Floats) -> None:
    """Adds left middle left' to `total`, and leaves left middle in `half`."""
    for i in range(len(left)):
        for j in range(len(middle)):
            value = 0.0
            for k in range(len(middle)):
                value += left[i, k] * middle[j, k]
            half[i, j] = value
        for j in range(i + 1):
            value = 0.0
            for k in range(len(middle)):
                value += half[i, k] * left[j, k]
            total[i, j] = total[j, i] = total[i, j] + value


@kernel
def _step(
    means: Floats,
    covariances: Floats,
    matrices: tuple[Floats, ...],
    surprises: Floats,
    fits: Floats,
    squares: Floats,
    tall: Floats,
    total: Floats,
) -> None:
    motions, sensings, noises, errors = matrices
    before, kept, half, gain = squares[0], squares[1], squares[2], tall[0]
    size, readings = gain.shape
    for n in range(len(means)):
        sensing, error, spread = (
            sensings[n % len(sensings)],
            errors[n % len(errors)],
            covariances[n],
        )
        for i in range(size):
            for j in range(size):
                before[i, j] = noises[n % len(noises), i, j]
        _sandwich(motions[n % len(motions)], spread, half, before)
        for i in range(size):
            for z in range(readings):
                gain[i, z] = 0.0
                for k in range(size):
                    gain[i, z] += before[i, k] * sensing[z, k]
        for z in range(readings):
            for w in range(z + 1):
                total[z, w] = error[z, w]
                for k in range(size):
                    total[z, w] += sensing[z, k] * gain[k, w]
        determinant = factorise(total)
        for i in range(size):
            solve(total, gain[i])
            for j in range(size):
                kept[i, j], spread[i, j] = i == j, 0.0
                for z in range(readings):
                    kept[i, j] -= gain[i, z] * sensing[z, j]
            for z in range(readings):
                means[n, i] += gain[i, z] * surprises[n, z]
        # Joseph's form is a sum of two squares, so rounding cannot make a variance negative.
        _sandwich(kept, before, half, spread)
        _sandwich(gain, error, tall[1], spread)
        fits[n] = -0.5 * solve(total, surprises[n]) - math.log(max(determinant, 1e-300))
