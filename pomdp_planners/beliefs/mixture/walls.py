"""This module keeps mixtures between reflecting walls, by cutting and mirroring components."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.models.mixture.stack import Stack, added
from pomdp_planners.numerics.arrays import Floats

NEGLIGIBLE = 1e-4  # the share of a component beyond a wall that is left as it is


def folded(beliefs: Stack, low: Floats, high: Floats) -> Stack:
    """Return beliefs in which whatever has crossed a wall is reflected back."""
    for axis, wall, side in _walls(low, high):
        inside, beyond = _cut(beliefs, axis, wall, side)
        if beyond.weights.any():
            beliefs = added([inside, _mirrored(beyond, axis, wall)]).packed()
    return beliefs


def trimmed(values: Stack, low: Floats, high: Floats) -> Stack:
    """Return functions without what lies beyond the walls."""
    for axis, wall, side in _walls(low, high):
        values = _cut(values, axis, wall, side)[0]
    return values.packed()


def unfolded(values: Stack, low: Floats, high: Floats) -> Stack:
    """Extend trimmed functions, so that a point beyond a wall has the value of its reflection."""
    for axis, wall, _ in _walls(low, high):
        near = np.abs(values.means[..., axis] - wall) < min(np.ptp([low, high], axis=0)[axis], 1e9)
        values = added([values, _mirrored(values.scaled(1.0 * near), axis, wall)]).packed()
    return values


def _walls(low: Floats, high: Floats) -> list[tuple[int, float, int]]:
    """Return each wall's axis, its place, and the side that is outside."""
    sides = ((low, -1), (high, 1))
    return [(a, at, side) for ends, side in sides for a, at in enumerate(ends) if math.isfinite(at)]


def _cut(mixtures: Stack, axis: int, wall: float, side: int) -> tuple[Stack, Stack]:
    """Return the parts before and beyond a wall, with the moments of the truncated Gaussians."""
    from scipy.special import ndtr  # slow to import, and every command imports this module

    deviation = np.sqrt(mixtures.covariances[..., axis, axis]) + 1e-12
    distance = side * (wall - mixtures.means[..., axis]) / deviation
    along = mixtures.covariances[..., axis] / deviation[..., None]
    parts = []
    for sign in (1, -1):
        share = ndtr(sign * distance)
        cut = (share > NEGLIGIBLE) & (share < 1 - NEGLIGIBLE)
        edge = np.where(cut, sign * distance, 0)
        shift = cut * np.exp(-(edge**2) / 2) / math.sqrt(math.tau) / ndtr(edge)
        shrink = (shift * (shift + edge))[..., None, None] * along[..., None] * along[..., None, :]
        weights = mixtures.weights * np.where(cut, share, share.round())
        means = mixtures.means - sign * side * shift[..., None] * along
        parts.append(Stack(weights, means, mixtures.covariances - shrink))
    return parts[0], parts[1]


def _mirrored(mixtures: Stack, axis: int, wall: float) -> Stack:
    flip = np.where(np.arange(mixtures.means.shape[-1]) == axis, -1.0, 1.0)
    means = mixtures.means * flip + (1 - flip) * wall
    return Stack(mixtures.weights, means, mixtures.covariances * np.outer(flip, flip))
