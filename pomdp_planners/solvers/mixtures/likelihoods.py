"""This module holds the ways to multiply mixtures by the likelihood of an observation."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pomdp_planners.beliefs.mixture.corrected import corrected_moments
from pomdp_planners.beliefs.mixture.filter import weighed
from pomdp_planners.beliefs.mixture.variational import variational_moments
from pomdp_planners.models.mixture.gaussians import even_cover
from pomdp_planners.models.mixture.softmax import Softmax
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.solvers.base import Cancel, never
from pomdp_planners.solvers.stopping import check

Likelihood: TypeAlias = Callable[[Stack, int], Stack]

NEGLIGIBLE = 1e-4  # of a component's weight, for one of its products
MARGIN = 0.1  # of the states' extent, on each side
FITTING_STEPS = 500
STEEP = 6.0  # the change of a log-odds in one deviation from which a split is worth its cost
VARIANCE = 0.2  # of a piece, as a share of the whole's
PLACES = np.linspace(-2.4, 2.4, 7)
SHARES = np.exp(-(PLACES**2) / (2 * (1 - VARIANCE)))
SHARES /= SHARES.sum()
PLACES *= np.sqrt((1 - VARIANCE) / (SHARES @ PLACES**2))


def variational_product(sensor: Softmax, mixtures: Stack, seen: int) -> Stack:
    """Multiply each mixture by the variational lower bound on an observation's likelihood."""
    return weighed(mixtures, sensor, np.full(len(mixtures.weights), seen), variational_moments)


def corrected_product(sensor: Softmax, mixtures: Stack, seen: int) -> Stack:
    """Multiply each mixture by an observation's likelihood, splitting it first if that is steep."""
    pieces = _split_for(mixtures, sensor)
    return weighed(pieces, sensor, np.full(len(pieces.weights), seen), corrected_moments)


class MixtureLikelihood:
    """This fits a sum of Gaussians to each class of a softmax (Burks and Ahmed 2017, equation 3).

    About `size` Gaussians lie on a grid over the `states` (P, d), in the directions that matter.
    """

    def __init__(self, sensor: Softmax, states: Floats, size: int, stop: Cancel = never) -> None:
        self._directions = directions = sensor._directions
        places, r = states @ directions, directions.shape[1]
        margin = MARGIN * np.ptp(places, axis=0) + 1e-6
        low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
        side = max(2, int(size ** (1 / r)))
        grid = even_cover(low, high, [side] * r)
        self._centres, self._covariance = grid.means, 1.5 * grid.covariances[0]
        points = even_cover(low, high, [side * (2 if r < 4 else 1)] * r).means
        table = self._overlaps(points, np.zeros((len(points), r, r)))
        wanted = sensor.probabilities(points @ directions.T)
        self._weights = _non_negative_fit(table, wanted, stop).T

    def __call__(self, mixtures: Stack, seen: int) -> Stack:
        rows, _, d = mixtures.means.shape
        means, covariances = mixtures.means.reshape(-1, d), mixtures.covariances.reshape(-1, d, d)
        places, across = means @ self._directions, covariances @ self._directions
        projected = self._directions.T @ across
        shares = self._overlaps(places, projected) * self._weights[seen]
        shares[shares < NEGLIGIBLE] = 0
        kept = np.argsort(-shares, axis=1)[:, : max(1, np.count_nonzero(shares, axis=1).max())]
        gains = across @ np.linalg.inv(projected + self._covariance)
        weights = mixtures.weights.reshape(-1, 1) * np.take_along_axis(shares, kept, axis=1)
        means = means[:, None] + (self._centres[kept] - places[:, None]) @ gains.swapaxes(1, 2)
        covariances = (covariances - gains @ across.swapaxes(1, 2)).repeat(kept.shape[1], axis=0)
        weights, means = weights.reshape(rows, -1), means.reshape(rows, -1, d)
        return Stack(weights, means, covariances.reshape(rows, -1, d, d))

    def _overlaps(self, places: Floats, covariances: Floats) -> Floats:
        each = Stack(np.ones((len(places), 1)), places[:, None], covariances[:, None])
        return each.overlaps(self._centres, np.tile(self._covariance, (len(self._centres), 1, 1)))


def _non_negative_fit(table: Floats, wanted: Floats, stop: Cancel) -> Floats:
    """Solve least squares by multiplicative updates (Lee and Seung 2001), at a fixed cost."""
    table = np.where(table > 1e-12 * table.max(), table, 0)  # subnormal products are slow
    gram, target = table.T @ table, table.T @ wanted + 1e-30
    weights = np.ones_like(target)
    for _ in range(FITTING_STEPS):
        check(stop)
        weights = np.maximum(weights * target / (gram @ weights), 1e-30)
    return weights


def _split_for(mixtures: Stack, sensor: Softmax) -> Stack:
    """Split each Gaussian across the steepest near border, if it is steep, keeping its moments."""
    likeliest = np.argsort(mixtures.means @ sensor.weights.T + sensor.biases)[..., -2:]
    slopes = sensor.weights[likeliest[..., 0].ravel()] - sensor.weights[likeliest[..., -1].ravel()]
    typical = mixtures.covariances[mixtures.weights != 0].mean(axis=0)
    squares = np.sum(slopes @ typical * slopes, axis=1)
    if squares.max() < STEEP**2:
        return mixtures
    slope = slopes[squares.argmax()]
    along = mixtures.covariances @ slope
    along /= np.sqrt(along @ slope + 1e-12)[..., None]
    narrower = mixtures.covariances - (1 - VARIANCE) * along[..., None] * along[..., None, :]
    rows, _, d = along.shape
    return Stack(
        (mixtures.weights[..., None] * SHARES).reshape(rows, -1),
        (mixtures.means[:, :, None] + PLACES[:, None] * along[:, :, None]).reshape(rows, -1, d),
        narrower.repeat(len(PLACES), axis=1),
    )
