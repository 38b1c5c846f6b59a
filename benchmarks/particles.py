"""The baseline for tracking: a plain particle filter with AMCL's models and Nav2's defaults."""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.localisation.hypotheses import returns_of
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import BLOCKING, OccupancyGrid

PARTICLES, BEAMS = 2000, 60
SIGMA_HIT, Z_HIT, Z_RAND, RANGE_MAX = 0.2, 0.5, 0.5, 100.0


class ParticleFilter:
    """The particles live in the map's cells. `alpha` is AMCL's noise of the odometry.

    With `product` the beams' chances are multiplied, as in `likelihood_field_prob`; otherwise their
    cubes are added, as in the default `likelihood_field`.
    """

    def __init__(
        self, grid: OccupancyGrid, start: Pose, alpha: float, product: bool, seed: int
    ) -> None:
        self._grid, self._alpha, self._rng = grid, alpha, np.random.default_rng(seed)
        distances = grid.resolution * ndimage.distance_transform_edt(grid.cells < BLOCKING)
        chances = Z_HIT * np.exp(-0.5 * (distances / SIGMA_HIT) ** 2) + Z_RAND / RANGE_MAX
        self._field = (np.log(chances / chances.min()) if product else chances**3).astype(
            np.float32
        )
        self._product = product
        centre = [*grid.to_cells(start[:2]), start.yaw - grid.origin.yaw]
        spread = 0.15 / grid.resolution, 0.15 / grid.resolution, 0.1
        self._particles = self._rng.normal(centre, spread, (PARTICLES, 3))

    def update(self, step: Pose, scan: Scan) -> Pose:
        side = self._grid.resolution
        returns = returns_of(scan.angles, scan.ranges, tuple(scan.mount), BEAMS) / side
        self._particles, (x, y, yaw) = _update(
            self._particles,
            tuple(step),
            self._alpha,
            self._product,
            side,
            self._field,
            returns,
            self._rng,
        )
        return self._grid.origin.compose(Pose(x * side, y * side, yaw))


@njit(cache=True, fastmath=True)
def _update(
    particles: Floats,
    step: tuple[float, float, float],
    alpha: float,
    product: bool,
    side: float,
    field: Floats,
    returns: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, tuple[float, float, float]]:
    """Sample the motion, weigh by the likelihood field, take the mean, and resample."""
    driven = math.hypot(step[0], step[1])
    first = math.atan2(step[1], step[0]) if driven > 0.01 else 0.0
    second = (step[2] - first + math.pi) % math.tau - math.pi
    a, b = min(abs(first), math.pi - abs(first)), min(abs(second), math.pi - abs(second))
    weights, sums = np.empty(len(particles)), np.zeros(4)
    for i in range(len(particles)):
        yaw = particles[i, 2] + first + math.sqrt(alpha * (a * a + driven**2)) * rng.normal()
        length = (driven + math.sqrt(alpha * (driven**2 + a * a + b * b)) * rng.normal()) / side
        x, y = particles[i, 0] + length * math.cos(yaw), particles[i, 1] + length * math.sin(yaw)
        yaw += second + math.sqrt(alpha * (b * b + driven**2)) * rng.normal()
        cos, sin, weight = math.cos(yaw), math.sin(yaw), 1.0
        for k in range(len(returns)):
            u = x + cos * returns[k, 0] - sin * returns[k, 1]
            v = y + sin * returns[k, 0] + cos * returns[k, 1]
            if 0 <= u < field.shape[1] and 0 <= v < field.shape[0]:
                weight += field[int(v), int(u)]
        weight = math.exp(weight) if product else weight
        particles[i, 0], particles[i, 1], particles[i, 2], weights[i] = x, y, yaw, weight
        for k, value in enumerate((x, y, cos, sin)):
            sums[k] += weight * value
    passed = np.cumsum(weights)
    drawn, source, offset = np.empty_like(particles), 0, rng.random()
    for i in range(len(particles)):
        while passed[source] < (i + offset) / len(particles) * passed[-1]:
            source += 1
        for k in range(3):
            drawn[i, k] = particles[source, k]
    return drawn, (sums[0] / passed[-1], sums[1] / passed[-1], math.atan2(sums[3], sums[2]))
