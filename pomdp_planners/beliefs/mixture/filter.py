"""This module is Bayes' filter for mixtures and a softmax (Burks and Ahmed 2017, equation 11)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from pomdp_planners.beliefs.mixture.condensation import condensed
from pomdp_planners.beliefs.mixture.corrected import corrected_moments
from pomdp_planners.beliefs.mixture.variational import variational_moments
from pomdp_planners.beliefs.mixture.walls import folded
from pomdp_planners.errors import ImpossibleObservationError, InputError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.softmax import Softmax
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints

COMPONENTS = 12
TOLERANCE = 3e-4  # nats: a cheaper merge is made even if there is room
JITTER = 1e-12  # lets a state that is known exactly be whitened

# From logits (N, m), their slopes (N, m, r) and classes (N,), to (N,), (N, r) and (N, r, r).
Moments: TypeAlias = Callable[[Floats, Floats, Ints], tuple[Floats, Floats, Floats]]


def first_belief(model: MixtureModel) -> Stack:
    """Return the model's start belief, reflected into its bounds."""
    return folded(model.start._stack, model.low, model.high)


def predicted(model: MixtureModel, beliefs: Stack, actions: Ints) -> Stack:
    """Return each belief after its action, and before the observation."""
    moved = beliefs.moved(model.dynamics, model.shifts[actions], model.noise[actions])
    return folded(moved, model.low, model.high)


def updated(model: MixtureModel, beliefs: Stack, actions: Ints, observations: Ints) -> Stack:
    """Return each belief after its action and observation, condensed and normalised."""
    before = condensed(predicted(model, beliefs, actions), 2 * COMPONENTS, tolerance=TOLERANCE)
    after = weighed(before, model.sensor, observations, corrected_moments)
    if not (possible := after.weights.sum(axis=1) > 1e-300).all():
        name = model.observation_names[int(observations[possible.argmin()])]
        raise ImpossibleObservationError(f"the belief gives no chance to the observation {name!r}")
    return condensed(after.normalised(), COMPONENTS, tolerance=TOLERANCE)


def corrected_update(mixture: Mixture, sensor: Softmax, observation: Hashable) -> Mixture:
    """Return the mixture times p(observation | s), matched in its moments.

    Its total is the evidence. Unlike `variational_update`, it is not overconfident.
    """
    return _product(mixture, sensor, observation, corrected_moments)


def variational_update(mixture: Mixture, sensor: Softmax, observation: Hashable) -> Mixture:
    """Return the mixture times a lower bound on p(observation | s).

    Its total bounds the evidence from below, and its variance is too small (Burks and Ahmed 2017).
    """
    return _product(mixture, sensor, observation, variational_moments)


def weighed(mixtures: Stack, sensor: Softmax, observations: Ints, moments: Moments) -> Stack:
    """Multiply each row by its observation's likelihood, with a component for each class.

    Each Gaussian is whitened to N(0, I) in the r directions that the softmax depends on, and
    `moments` finds the product's evidence, mean and covariance there.
    """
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


def _product(mixture: Mixture, sensor: Softmax, observation: Hashable, moments: Moments) -> Mixture:
    """Check one mixture against a sensor, and multiply it by a named observation's likelihood."""
    if mixture.dimensions != sensor.dimensions:
        raise InputError(
            f"the mixture has {mixture.dimensions} dimensions, and the softmax {sensor.dimensions}"
        )
    index = np.array([sensor.observation_names.index(observation)])
    return Mixture._of(weighed(mixture._stack, sensor, index, moments))
