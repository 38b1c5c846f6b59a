"""The baseline for tracking: a compiled particle filter, with the tracker's returns and field."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import uint32
from pomdp_planners.robot.localisation.correction import returns_of
from pomdp_planners.robot.localisation.symmetric import Triple
from pomdp_planners.robot.localisation.tracker import TrackerOptions
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.clearance import Clearance, Field
from pomdp_planners.world.geometry import Pose

STRAY = 0.02  # the likelihood of a return far from any wall, as a share of that of one on a wall
LEVELS = 255  # the log-likelihoods are bytes, so that more of them stay in the cache


class Tuning(NamedTuple):
    """A particle filter's settings, with the meanings that they have in `TrackerOptions`."""

    beams: int
    range_noise: float
    odometry_noise: float
    heading_noise: float


def likelihood_field(clearance: Clearance, range_noise: float) -> Field:
    """Return the log-likelihood of a return at each of the clearance's samples, in levels."""
    distances, placement = clearance.field
    logs = np.log1p(np.exp(-0.5 * (distances / range_noise) ** 2) / STRAY)
    return np.round(logs * (LEVELS / math.log1p(1 / STRAY))).astype(np.uint8), placement


class ParticleFilter:
    """It multiplies the returns' likelihoods, as AMCL's `likelihood_field_prob` does.

    The motion model is the tracker's. It resamples when the effective sample size is under half.
    """

    def __init__(
        self, field: Field, start: Pose, particles: int, tuning: Tuning, seed: int
    ) -> None:
        self._levels, (x, y, cos, sin, self._side) = field
        self._origin, self._tuning = Pose(x, y, math.atan2(sin, cos)), tuning
        self._rng, options = np.random.default_rng(seed), TrackerOptions()
        position = options.initial_position_noise
        deviations = position, position, options.initial_heading_noise
        poses = self._rng.normal(self._origin.to(start), deviations, (particles, 3))
        poses[:, :2] /= self._side
        self._particles = np.vstack([poses.T, np.ones(particles)]).astype(np.float32, order="C")
        self._noise = np.empty((3, particles), np.float32)

    def update(self, step: Pose, scan: Scan) -> Pose:
        beams, _, odometry_noise, heading_noise = self._tuning
        side, driven, turned = self._side, math.hypot(step.x, step.y), abs(step.yaw)
        x, y, yaw = _update(
            self._particles,
            (step.x / side, step.y / side, step.yaw),
            odometry_noise * math.sqrt(driven + 0.1 * turned) / side,
            heading_noise * math.sqrt(driven + turned),
            self._rng.standard_normal(dtype=np.float32, out=self._noise),
            self._levels,
            returns_of(scan.angles, scan.ranges, tuple(scan.mount), beams),
            side,
            self._rng.random(),
        )
        return self._origin.compose(Pose(x * side, y * side, yaw))


@njit(cache=True, fastmath=True, error_model="numpy")
def _update(
    particles: Floats,
    step: Triple,
    position_noise: float,
    heading_noise: float,
    noise: Floats,
    levels: Ints,
    returns: Floats,
    side: float,
    offset: float,
) -> Triple:
    """Move and weigh the particles, whose rows are x, y (in cells), yaw and weight, in place."""
    count = particles.shape[1]
    x, y, yaw, weights = particles[0], particles[1], particles[2], particles[3]
    cos, sin = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(count):
        c, s = math.cos(yaw[i]), math.sin(yaw[i])
        x[i] += c * step[0] - s * step[1] + position_noise * noise[0, i]
        y[i] += s * step[0] + c * step[1] + position_noise * noise[1, i]
        yaw[i] += step[2] + heading_noise * noise[2, i]
        cos[i], sin[i] = math.cos(yaw[i]), math.sin(yaw[i])
    scores = _scores(x, y, cos, sin, levels, returns, side)
    best, unit = scores.max(), math.log1p(1 / STRAY) / LEVELS
    total = squares = mean_x = mean_y = mean_cos = mean_sin = 0.0
    for i in range(count):
        weight = weights[i] * math.exp(unit * (scores[i] - best)) + 1e-30
        weights[i], total, squares = weight, total + weight, squares + weight * weight
        mean_x, mean_y = mean_x + weight * x[i], mean_y + weight * y[i]
        mean_cos, mean_sin = mean_cos + weight * cos[i], mean_sin + weight * sin[i]
    weights /= np.float32(total)
    if total * total < squares * count / 2:
        _resample(particles, offset)
    return mean_x / total, mean_y / total, math.atan2(mean_sin, mean_cos)


@njit(cache=True, fastmath=True, error_model="numpy")
def _scores(
    x: Floats, y: Floats, cos: Floats, sin: Floats, levels: Ints, returns: Floats, side: float
) -> Ints:
    """Sum each particle's levels. A return at a time, the arithmetic is in vector registers."""
    scores, cells, flat = np.zeros(len(x), np.int32), np.empty(len(x), np.uint32), levels.ravel()
    height, width = np.int32(levels.shape[0]), np.int32(levels.shape[1])
    zero, half = np.float32(0), np.float32(0.5)
    right, top = np.float32(width - 1), np.float32(height - 1)
    for k in range(len(returns)):
        ahead, left = np.float32(returns[k, 0] / side), np.float32(returns[k, 1] / side)
        for i in range(len(x)):
            u = min(max(x[i] + cos[i] * ahead - sin[i] * left + half, zero), right)
            v = min(max(y[i] + sin[i] * ahead + cos[i] * left + half, zero), top)
            cells[i] = uint32(np.int32(v) * width + np.int32(u))
        for i in range(len(x)):
            scores[i] += flat[cells[i]]
    return scores


@njit(cache=True, fastmath=True, error_model="numpy")
def _resample(particles: Floats, offset: float) -> None:
    """This is systematic resampling, in place."""
    old, count = particles.copy(), particles.shape[1]
    source, passed = 0, float(old[3, 0])
    for i in range(count):
        while passed < (i + offset) / count and source < count - 1:
            source += 1
            passed += old[3, source]
        for row in range(3):
            particles[row, i] = old[row, source]
        particles[3, i] = 1 / count
