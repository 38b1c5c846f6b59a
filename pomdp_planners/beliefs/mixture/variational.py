"""This module is the variational Bayes update of Burks and Ahmed (2017, section III-A).

A class is replaced by the Gaussian-shaped lower bound f that gives the most evidence. The bound is
loose, so the evidence and the variance both come out too small.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints

ITERATIONS = 100
SETTLED = 1e-3  # a gain in log-evidence


def variational_moments(
    logits: Floats, slopes: Floats, classes: Ints
) -> tuple[Floats, Floats, Floats]:
    """Fit the bound by expectation maximisation. It holds after any number of iterations."""
    count, m, r = slopes.shape
    bound, centres = np.full(count, -np.inf), np.zeros((count, r))
    covariances, alphas = np.tile(np.eye(r), (count, 1, 1)), logits.max(axis=1, keepdims=True)
    signs, going = np.where(np.arange(m) == classes[:, None], 0.5, -0.5), np.arange(count)
    for _ in range(ITERATIONS):
        b, w, alpha, sign = logits[going], slopes[going], alphas[going], signs[going]
        expected = b + (w @ centres[going, :, None])[..., 0]
        variance = np.sum(w @ covariances[going] * w, axis=2)
        xi = np.sqrt(variance + (expected - alpha) ** 2) + 1e-8
        lam = np.tanh(xi / 2) / (4 * xi)
        alpha = (((m - 2) / 4 + np.sum(lam * expected, axis=1)) / lam.sum(axis=1))[:, None]
        terms = sign * b + xi / 2 + lam * (xi**2 - (b - alpha) ** 2) - np.logaddexp(0, xi)
        g = terms.sum(axis=1) + alpha[:, 0] * (m / 2 - 1)
        h = ((sign + 2 * lam * (alpha - b))[:, None] @ w)[:, 0]
        covariance = np.linalg.inv(np.eye(r) + 2 * w.swapaxes(1, 2) * lam[:, None] @ w)
        centre = (covariance @ h[..., None])[..., 0]
        newer = g + (np.sum(h * centre, axis=1) + np.linalg.slogdet(covariance)[1]) / 2
        gain = newer - bound[going]
        bound[going], alphas[going] = newer, alpha
        centres[going], covariances[going] = centre, covariance
        if not len(going := going[gain > SETTLED]):
            break
    return np.exp(bound), centres, covariances
