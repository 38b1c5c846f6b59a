"""The laser's measurement model: each return should lie on the edge of the map's free space."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from pomdp_planners.arrays import Floats
from pomdp_planners.beliefs.ekf import Gaussian, iterated_update
from pomdp_planners.world.clearance import Field, distance_and_gradient

BASIN = np.array([0.06, 0.06, 0.03])  # from this far off in x, y and yaw, Gauss-Newton finds home
MAX_TICKS = 12  # on each side of the mean, along each axis of a search
SEARCH_RETURNS = 60
GUESSES = 12


def match_scan(
    field: Field, prior: Gaussian, points: Floats, laser: Floats, noise: float, independent: int
) -> Gaussian:
    """The belief after returns `points` (n, 2), given in the base's frame like the `laser`'s place.

    Neighbouring beams share the map's errors, so they count as at most `independent` returns.
    """
    share = min(1.0, independent / len(points))

    def linearise(estimate: Gaussian) -> tuple[Floats, Floats]:
        information, pull = linearise_scan(
            field, estimate.mean, estimate.covariance, points, laser, noise
        )
        return share * information, share * pull

    def cost(poses: Floats, returns: Floats, scale: float) -> Floats:
        offsets = poses - prior.mean
        surprise = 0.5 * np.sum(offsets * np.linalg.solve(prior.covariance, offsets.T).T, axis=1)
        return surprise + 2 * share * len(points) * mean_misfit(field, poses, returns, laser, scale)

    spread = np.sqrt(np.diag(prior.covariance))
    if (spread <= BASIN).all():
        return iterated_update(prior, linearise)
    # A wide prior, such as an initial pose, spans several local minima: start from the best few.
    ticks = np.minimum(np.ceil(3 * spread / BASIN), MAX_TICKS).astype(int)
    axes = [np.linspace(-3, 3, 2 * count + 1) for count in ticks]
    poses = prior.mean + spread * np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    steps = 3 * spread / ticks
    few = np.ascontiguousarray(points[:: math.ceil(len(points) / SEARCH_RETURNS)])
    guesses = poses[np.argsort(cost(poses, few, max(noise, *steps[:2])))[:GUESSES]]
    found = [
        iterated_update(prior, linearise, Gaussian(guess, np.diag(steps**2))) for guess in guesses
    ]
    return found[cost(np.array([belief.mean for belief in found]), points, noise).argmin()]


@njit(cache=True)
def _residual(field: Field, pose: Floats, point: Floats, laser: Floats) -> tuple[float, ...]:
    """A return's signed clearance and its derivatives by x, y and yaw; infinity if it has none."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    dx, dy = cos * point[0] - sin * point[1], sin * point[0] + cos * point[1]
    distance, gx, gy = distance_and_gradient(field, pose[0] + dx, pose[1] + dy)
    # A return that overshoots a thin wall is nearest to its far face, which no laser sees.
    beam_x, beam_y = dx - cos * laser[0] + sin * laser[1], dy - sin * laser[0] - cos * laser[1]
    if gx * beam_x + gy * beam_y >= 0:
        return np.inf, 0.0, 0.0, 0.0
    return distance, gx, gy, gy * dx - gx * dy


@njit(cache=True)
def mean_misfit(field: Field, poses: Floats, points: Floats, laser: Floats, scale: float) -> Floats:
    """For each pose (m, 3), from 0 if all returns lie on walls to 1 if none is within `scale`."""
    misfits = np.zeros(len(poses))
    for i in range(len(poses)):
        for j in range(len(points)):
            distance = _residual(field, poses[i], points[j], laser)[0]
            misfits[i] += (1 - 1 / (1 + distance**2 / (4 * scale**2))) / len(points)
    return misfits


@njit(cache=True)
def linearise_scan(
    field: Field, pose: Floats, covariance: Floats, points: Floats, laser: Floats, noise: float
) -> tuple[Floats, Floats]:
    """H' R^-1 H (3, 3) and H' R^-1 (z - h) (3,).

    A return that the belief cannot explain, such as from a person, counts for little (the
    Geman-McClure weight).
    """
    information, pull, row = np.zeros((3, 3)), np.zeros(3), np.empty(3)
    for i in range(len(points)):
        distance, row[0], row[1], row[2] = _residual(field, pose, points[i], laser)
        if distance == np.inf:
            continue
        expected = noise**2
        for j in range(3):
            for k in range(3):
                expected += row[j] * covariance[j, k] * row[k]
        weight = 1 / (noise * (1 + distance**2 / (4 * expected))) ** 2
        for j in range(3):
            pull[j] -= weight * row[j] * distance
            for k in range(3):
                information[j, k] += weight * row[j] * row[k]
    return information, pull
