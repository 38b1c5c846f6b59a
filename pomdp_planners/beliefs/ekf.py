"""Gaussian beliefs and the extended Kalman filter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pomdp_planners.arrays import Floats

MAX_ITERATIONS = 10
SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats  # (n,)
    covariance: Floats  # (n, n)


def predict(belief: Gaussian, mean: Floats, jacobian: Floats, noise: Floats) -> Gaussian:
    """The belief after dynamics that take its mean to `mean`, with that Jacobian and noise."""
    return Gaussian(mean, jacobian @ belief.covariance @ jacobian.T + noise)


def iterated_update(
    prior: Gaussian,
    linearise: Callable[[Gaussian], tuple[Floats, Floats]],
    guess: Gaussian | None = None,
) -> Gaussian:
    """The iterated EKF update, which is Gauss-Newton on the posterior (Bell and Cathey 1993).

    `linearise(estimate)` gives H' R^-1 H (n, n) and H' R^-1 (z - h) (n,) at the estimate's mean.
    In this information form the cost does not grow with the number of measurements. The
    first estimate is `guess`, or else the prior.
    """
    precision = np.linalg.inv(prior.covariance)
    estimate = guess or prior
    for _ in range(MAX_ITERATIONS):
        information, pull = linearise(estimate)
        covariance = np.linalg.inv(precision + information)
        step = covariance @ (pull + precision @ (prior.mean - estimate.mean))
        estimate = Gaussian(estimate.mean + step, (covariance + covariance.T) / 2)
        if np.abs(step).max() < SETTLED:
            break
    return estimate
