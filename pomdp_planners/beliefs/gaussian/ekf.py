"""This module is the EKF's step for many beliefs at once (Erez and Smart 2010, equations 8, 9)."""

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
    covariances: Floats,
    actions: Floats,
    observations: Floats | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Return the next means, covariances and log likelihoods of n beliefs.

    With no observations, each is the expected one. `covariances` are matrices (n, D, D), or
    variances (n, D), which stay so if nothing couples.
    """
    moved = model.moved(means, actions)
    matrices = (*model.jacobians(means, moved, actions), *model.noises(means, moved, actions))
    # Erez and Smart subtract the innovation, and take it at the old mean.
    innovations = None if observations is None else observations - model.seen(moved)
    size, readings, logs = model.dimensions, model.readings, np.zeros(len(means))
    if all(part.ndim == 2 for part in (covariances, *matrices)):
        variances = np.empty_like(covariances)
        shifts = np.empty((0, size)) if innovations is None else innovations
        _diagonal_step(covariances, matrices, variances, shifts, logs)
        return moved if innovations is None else moved + shifts, variances, logs
    after, covariances = moved.copy(), square(covariances).copy()
    if innovations is None:
        innovations = np.zeros((len(means), readings))
    scratch = np.empty((3, size, size)), np.empty((2, size, readings)), np.empty((readings,) * 2)
    _step(after, covariances, tuple(map(square, matrices)), innovations, logs, *scratch)
    return after, covariances, logs


@kernel
def _diagonal_step(
    variances: Floats, diagonals: tuple[Floats, ...], after: Floats, shifts: Floats, logs: Floats
) -> None:
    """If `shifts` has rows, they come in as the innovations and leave as the means' changes."""
    motions, sensings, noises, errors = diagonals
    for n in range(len(variances)):
        motion, sensing = motions[min(n, len(motions) - 1)], sensings[min(n, len(sensings) - 1)]
        noise, error = noises[min(n, len(noises) - 1)], errors[min(n, len(errors) - 1)]
        for i in range(len(motion)):
            before = motion[i] ** 2 * variances[n, i] + noise[i]
            total = sensing[i] ** 2 * before + error[i] + 1e-300
            after[n, i] = before * error[i] / total
            if len(shifts):
                logs[n] -= 0.5 * (shifts[n, i] ** 2 / total + math.log(total))
                shifts[n, i] *= before * sensing[i] / total


@kernel
def _sandwich(left: Floats, middle: Floats, half: Floats, total: Floats) -> None:
    """Add left middle left' to `total`, and leave left middle in `half`."""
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
    innovations: Floats,
    logs: Floats,
    squares: Floats,
    tall: Floats,
    total: Floats,
) -> None:
    motions, sensings, noises, errors = matrices
    before, kept, half, gain = squares[0], squares[1], squares[2], tall[0]
    size, readings = gain.shape
    for n in range(len(means)):
        sensing, error = sensings[n % len(sensings)], errors[n % len(errors)]
        covariance = covariances[n]
        for i in range(size):
            for j in range(size):
                before[i, j] = noises[n % len(noises), i, j]
        _sandwich(motions[n % len(motions)], covariance, half, before)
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
                kept[i, j], covariance[i, j] = i == j, 0.0
                for z in range(readings):
                    kept[i, j] -= gain[i, z] * sensing[z, j]
            for z in range(readings):
                means[n, i] += gain[i, z] * innovations[n, z]
        # Joseph's form is a sum of two squares, so rounding cannot make a variance negative.
        _sandwich(kept, before, half, covariance)
        _sandwich(gain, error, tall[1], covariance)
        logs[n] = -0.5 * solve(total, innovations[n]) - math.log(max(determinant, 1e-300))
