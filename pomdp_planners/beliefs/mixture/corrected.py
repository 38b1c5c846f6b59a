"""This module is the softmax update that finds the product's own moments, by adaptive quadrature.

A Gaussian times a class is log-concave. Newton's method finds its mode; a lattice of nodes is laid
over it, and is moved and stretched until it fits the moments that it measures.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from pomdp_planners.models.mixture.stack import c_order
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import inlined, kernel
from pomdp_planners.numerics.small_matrices import factorise, invert, solve

NODES = ((24, 128), (60, 400), (400, 6000), (2000, 20_000))  # coarse and fine, by dimension
SMOOTH = 2.5  # the change of a log-odds in one deviation up to which the coarse nodes do
NEWTON_STEPS, PASSES = 40, 14


def corrected_moments(
    logits: Floats, slopes: Floats, classes: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the evidence, mean and covariance of N(0, I) times each softmax's class."""
    count, m, r = slopes.shape
    out = np.empty(count), np.zeros((count, r)), np.empty((count, r, r))
    coarse, fine = (lattice_rule(size, r) for size in NODES[min(r, len(NODES)) - 1])
    scratch = np.empty(m), np.empty((2, r)), np.empty((r, r))
    inputs = c_order(logits), c_order(slopes), classes.astype(np.int64)
    _fit_all(*inputs, coarse, fine, *scratch, *out)
    return out


@cache
def lattice_rule(size: int, r: int) -> Floats:
    """Return rows of a node (r numbers) and its log-weight, to integrate functions like N(0, I).

    It is a Kronecker sequence, with the logistic's long tails. N(0, I) gets its moments exactly.
    """
    ratio = 2.0
    for _ in range(60):  # the golden ratio, or its like in more dimensions
        ratio = (1 + ratio) ** (1 / max(r, 2))
    steps = np.arange(size // 2) + 0.5
    units = np.column_stack([steps / size, *(steps / ratio**k % 1 for k in range(1, r))])
    units = np.vstack([units, 1 - units]).clip(0.25 / size, 1 - 0.25 / size)
    nodes = 0.9 * np.log(units / (1 - units))
    weights = np.exp(-0.5 * np.sum(nodes**2, axis=1)) / np.prod(units * (1 - units), axis=1)
    weights /= weights.sum()
    nodes = nodes @ np.linalg.inv(np.linalg.cholesky(nodes.T * weights @ nodes)).T
    return np.column_stack([nodes, np.log(weights) + 0.5 * np.sum(nodes**2, axis=1)])


@kernel
def _fit_all(
    logits: Floats,
    slopes: Floats,
    classes: Ints,
    coarse: Floats,
    fine: Floats,
    chances: Floats,
    vectors: Floats,
    factor: Floats,
    evidence: Floats,
    centres: Floats,
    covariances: Floats,
) -> None:
    r = len(factor)
    for i in range(len(classes)):
        b, w, c, centre, covariance = logits[i], slopes[i], classes[i], centres[i], covariances[i]
        peak = _find_mode(b, w, c, chances, vectors, factor, centre)
        invert(factor, covariance)
        for j in range(r):
            for k in range(r):
                factor[j, k] = covariance[j, k] * (k <= j)
        volume, rule = factorise(factor), coarse
        for _ in range(PASSES):
            mass = _measure(b, w, c, peak, rule, centre, factor, chances, vectors, covariance)
            evidence[i], misfit, move = mass * volume * math.exp(peak), 0.0, vectors[1]
            for j in range(r):
                misfit = max(misfit, abs(move[j]))
                for k in range(j + 1):
                    misfit = max(misfit, abs(covariance[j, k] - (j == k)))
            volume *= factorise(covariance)
            for j in range(r):
                for k in range(j + 1):
                    centre[j] += factor[j, k] * move[k]
                    factor[j, k] *= covariance[k, k]
                    for between in range(k + 1, j + 1):
                        factor[j, k] += factor[j, between] * covariance[between, k]
            smooth = misfit < 0.2 and _steepest(w, c, factor) < SMOOTH
            if smooth or (misfit < 0.35 and len(rule) == len(fine)):
                break
            if misfit < 1:
                rule = fine
        for j in range(r):
            for k in range(r):
                covariance[j, k] = 0.0
                for between in range(r):
                    covariance[j, k] += factor[j, between] * factor[k, between]


@inlined
def _log_product(b: Floats, w: Floats, c: int, z: Floats, chances: Floats) -> float:
    """Return the log of exp(-z'z / 2) times class c, and leave each class's chance in `chances`."""
    top, total, squares = -np.inf, 0.0, 0.0
    for k in range(len(b)):
        logit = b[k]
        for j in range(len(z)):
            logit += w[k, j] * z[j]
        chances[k], top = logit, max(top, logit)
    own = chances[c] - top
    for k in range(len(b)):
        chances[k] = math.exp(chances[k] - top) if chances[k] > top - 14 else 0.0
        total += chances[k]
    for k in range(len(b)):
        chances[k] /= total
    for j in range(len(z)):
        squares += z[j] ** 2
    return own - math.log(total) - squares / 2


@kernel
def _find_mode(
    b: Floats, w: Floats, c: int, chances: Floats, vectors: Floats, factor: Floats, z: Floats
) -> float:
    """Move `z` to the mode and return the log there. `factor` ends as that of the curvature."""
    step, mean, r = vectors[0], vectors[1], len(z)
    value = _log_product(b, w, c, z, chances)
    for _ in range(NEWTON_STEPS):
        for j in range(r):
            mean[j] = 0.0
            for k in range(len(b)):
                mean[j] += chances[k] * w[k, j]
            step[j] = w[c, j] - mean[j] - z[j]
            for i in range(j + 1):
                factor[j, i] = j == i
                for k in range(len(b)):
                    factor[j, i] += chances[k] * (w[k, j] - mean[j]) * (w[k, i] - mean[i])
        factorise(factor)
        if solve(factor, step) < 1e-2:
            break
        length, tried = 1.0, 0.0
        for _ in range(40):
            for j in range(r):
                z[j] += (length - tried) * step[j]
            newer = _log_product(b, w, c, z, chances)
            if newer >= value:
                break
            length, tried = length / 2, length
        value = newer
    return value


@kernel
def _measure(
    b: Floats,
    w: Floats,
    c: int,
    peak: float,
    rule: Floats,
    centre: Floats,
    factor: Floats,
    chances: Floats,
    vectors: Floats,
    covariance: Floats,
) -> float:
    """Return the mass at centre + factor x. The moments of x go in `vectors[1]`, `covariance`."""
    z, move, r, mass = vectors[0], vectors[1], len(centre), 0.0
    for j in range(r):
        move[j] = 0.0
        for k in range(r):
            covariance[j, k] = 0.0
    for node in range(len(rule)):
        for j in range(r):
            z[j] = centre[j]
            for k in range(j + 1):
                z[j] += factor[j, k] * rule[node, k]
        weight = math.exp(rule[node, r] + _log_product(b, w, c, z, chances) - peak) + 1e-200
        mass += weight
        for j in range(r):
            move[j] += weight * rule[node, j]
            for k in range(j + 1):
                covariance[j, k] += weight * rule[node, j] * rule[node, k]
    for j in range(r):
        move[j] /= mass
        for k in range(j + 1):
            covariance[j, k] = covariance[j, k] / mass - move[j] * move[k]
        covariance[j, j] += 1e-9 if covariance[j, j] > 0.01 else 0.01  # one node may weigh all
    return mass


@kernel
def _steepest(w: Floats, c: int, factor: Floats) -> float:
    """Return the most that the log-odds of class c against another change in one deviation."""
    most = 0.0
    for k in range(len(w)):
        squares = 0.0
        for j in range(len(factor)):
            slope = 0.0
            for row in range(j, len(factor)):
                slope += (w[k, row] - w[c, row]) * factor[row, j]
            squares += slope**2
        most = max(most, squares)
    return math.sqrt(most)
