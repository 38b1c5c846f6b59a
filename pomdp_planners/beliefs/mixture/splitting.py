"""This module splits a Gaussian into narrower ones, for a likelihood too steep for it."""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.mixture.softmax import Softmax
from pomdp_planners.models.mixture.stack import Stack

STEEP = 6.0  # the change of a log-odds in one deviation from which a split is worth its cost
VARIANCE = 0.2  # of a piece, as a share of the whole's
PLACES = np.linspace(-2.4, 2.4, 7)
SHARES = np.exp(-(PLACES**2) / (2 * (1 - VARIANCE)))
SHARES /= SHARES.sum()
PLACES *= np.sqrt((1 - VARIANCE) / (SHARES @ PLACES**2))


def split_for(mixtures: Stack, sensor: Softmax) -> Stack:
    """Cut across the steepest near border, if it is steep. Means and covariances are kept."""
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
