"""This module multiplies Gaussians by softmax classes, in as few dimensions as matter.

Each pair is whitened, so that its Gaussian is N(0, I) in the r directions that the softmax depends
on. An update finds the product's evidence, mean and covariance there.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.softmax import Softmax
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints

JITTER = 1e-12  # lets a state that is known exactly be whitened

# From logits (N, m), their slopes (N, m, r) and classes (N,), to (N,), (N, r) and (N, r, r).
Moments: TypeAlias = Callable[[Floats, Floats, Ints], tuple[Floats, Floats, Floats]]


def weighed(mixtures: Stack, sensor: Softmax, observations: Ints, moments: Moments) -> Stack:
    """Multiply each row by its observation's likelihood, with a component for each class."""
    classes, width = sensor._classes[observations], mixtures.weights.shape[1]
    out = Stack(*(array.repeat(classes.shape[1], axis=1) for array in mixtures))
    classes = np.tile(classes, width)
    out.weights[classes < 0] = 0
    used = np.nonzero(out.weights)
    means, covariances, directions = out.means[used], out.covariances[used], sensor._directions
    across, identity = covariances @ directions, np.eye(directions.shape[1])
    factors = np.linalg.cholesky(directions.T @ across + JITTER * identity)
    lifts = np.linalg.solve(factors, across.swapaxes(1, 2))
    weights, biases = (array - array.mean(axis=0) for array in (sensor.weights, sensor.biases))
    evidence, centres, whitened = moments(
        means @ weights.T + biases, weights @ directions @ factors, classes[used]
    )
    out.weights[used] *= evidence
    out.means[used] += (centres[:, None] @ lifts)[:, 0]
    change = lifts.swapaxes(1, 2) @ (whitened - identity) @ lifts
    out.covariances[used] += (change + change.swapaxes(1, 2)) / 2
    return out


def product(mixture: Mixture, sensor: Softmax, observation: Hashable, moments: Moments) -> Mixture:
    """Check one mixture against a sensor, and multiply it by a named observation's likelihood."""
    if mixture.dimensions != sensor.dimensions:
        raise InputError(
            f"the mixture has {mixture.dimensions} dimensions, and the softmax {sensor.dimensions}"
        )
    index = np.array([sensor.observation_names.index(observation)])
    return Mixture._of(weighed(mixture._stack, sensor, index, moments))
