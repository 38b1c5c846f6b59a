"""This module is Bayes' filter for many mixtures at once (Burks and Ahmed 2017, equation 11)."""

from __future__ import annotations

from pomdp_planners.beliefs.mixture.condensation import condensed
from pomdp_planners.beliefs.mixture.corrected import corrected_moments
from pomdp_planners.beliefs.mixture.products import weighed
from pomdp_planners.beliefs.mixture.walls import folded
from pomdp_planners.errors import ImpossibleObservationError
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Ints

COMPONENTS = 12
TOLERANCE = 3e-4  # nats: a cheaper merge is made even if there is room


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
