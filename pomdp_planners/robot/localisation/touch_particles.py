"""These are the particle filter's kernels. A particle is x, y, odometry scale and compass bias."""

from __future__ import annotations

import math
from typing import NamedTuple

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.clearance import Field, distance_and_gradient
from pomdp_planners.world.minimal_sensors import FRAME_DEPTH, frame_distance

X, Y, SCALE, BIAS = range(4)
FALSE_READING = 0.02  # the chance of a reading that the map does not explain
BLUR = 0.02  # m: the map's own error
MARK_BLUR = 0.008  # m: the error of the goal's mark
LEAST_STEP = 0.015  # m: a ray's shortest stride


class Reading(NamedTuple):
    """A `Reading` is one reading of the minimal sensors, with the sizes that explain it."""

    proximity: tuple[bool, bool, bool, bool]
    bumper: bool
    door: bool
    heading: float  # by the compass
    radius: float
    reach: float
    reach_noise: float


@kernel
def move(particles: Floats, heading: float, ahead: float, left: float, noise: Floats) -> None:
    """Move the particles by a step of odometry. `noise` (n, 2) is along and across the heading."""
    cos, sin = math.cos(heading), math.sin(heading)
    for i in range(len(particles)):
        forward, bias = ahead * particles[i, SCALE] + noise[i, 0], particles[i, BIAS]
        aside = left + noise[i, 1] - bias * forward
        particles[i, X] += cos * forward - sin * aside
        particles[i, Y] += sin * forward + cos * aside


@kernel
def _fit(inside: float, deviation: float, fired: bool) -> float:
    """Return the likelihood of a sensor that fires if `inside` > 0, with nearly normal noise."""
    chance = 1 / (1 + math.exp(min(max(-1.7 * inside / deviation, -30.0), 30.0)))
    return FALSE_READING + (1 - 2 * FALSE_READING) * (chance if fired else 1 - chance)


@kernel
def _range(field: Field, x: float, y: float, cos: float, sin: float, reach: float) -> float:
    travelled = 0.0
    while travelled < reach:
        gap = distance_and_gradient(field, x + travelled * cos, y + travelled * sin)[0]
        if gap <= 0:
            return max(travelled + gap, 0.0)
        travelled += max(gap, LEAST_STEP)
    return reach


@kernel
def weigh_senses(
    particles: Floats, field: Field, frames: Floats, reading: Reading, fits: Floats
) -> None:
    """Put the likelihoods in `fits`, and push out each particle whose disc overlaps a wall."""
    deviation = math.hypot(reading.reach_noise, BLUR)
    limit = reading.radius + reading.reach
    ahead = math.cos(reading.heading), math.sin(reading.heading)
    for i in range(len(particles)):
        x, y, bias = particles[i, X], particles[i, Y], particles[i, BIAS]
        gap, dx, dy = distance_and_gradient(field, x, y)
        fit = _fit(reading.radius + BLUR * (2 * reading.bumper - 1) - gap, BLUR, reading.bumper)
        fit *= _fit(FRAME_DEPTH - frame_distance(frames, x, y), 2 * BLUR, reading.door)
        cos, sin = ahead[0] + bias * ahead[1], ahead[1] - bias * ahead[0]
        for fired in reading.proximity:
            far = limit + 5 * deviation
            seen = far if gap > far else _range(field, x, y, cos, sin, far)
            fit *= _fit(limit - seen, deviation, fired)
            cos, sin = -sin, cos
        fits[i] = fit if gap > 0 else fit * FALSE_READING**2
        if 0 < gap < reading.radius - BLUR:  # the wall would have held the robot back
            particles[i, X] += (reading.radius - BLUR - gap) * dx
            particles[i, Y] += (reading.radius - BLUR - gap) * dy


@kernel
def weigh_goal(
    particles: Floats, goal: tuple[float, float, float], seen: bool, fits: Floats
) -> None:
    """Multiply `fits` by the goal detector's likelihood. `goal` is x, y and its range."""
    for i in range(len(particles)):
        distance = math.hypot(particles[i, X] - goal[0], particles[i, Y] - goal[1])
        fits[i] *= _fit(goal[2] - distance, MARK_BLUR, seen)


@kernel
def mean_shift(
    particles: Floats, weights: Floats, x: float, y: float, width: float, steps: int
) -> tuple[float, float, float]:
    """Return a position nearer to a mode, found by mean shift, and the density there."""
    total = 0.0
    for _ in range(steps):
        total, sum_x, sum_y = 1e-300, 0.0, 0.0
        for i in range(len(particles)):
            dx, dy = particles[i, X] - x, particles[i, Y] - y
            weight = weights[i] * max(1 - (dx * dx + dy * dy) / (8 * width * width), 0.0) ** 3
            total, sum_x, sum_y = total + weight, sum_x + weight * dx, sum_y + weight * dy
        x, y = x + sum_x / total, y + sum_y / total
    return x, y, total
