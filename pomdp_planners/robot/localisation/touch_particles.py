"""The kernels of the filter. A particle is x, y, its odometry's scale and its compass's bias."""

from __future__ import annotations

import math
from typing import NamedTuple

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.clearance import Field, distance_and_gradient
from pomdp_planners.world.minimal_sensors import FRAME_DEPTH, frame_distance

X, Y, SCALE, BIAS = range(4)
FALSE = 0.02  # the chance of a reading that the map does not explain
BLUR = 0.02  # m: the map's own error
MARK_BLUR = 0.008  # m: and a mark's
MARCH = 0.015  # m: a ray's shortest stride


class Felt(NamedTuple):
    """One reading, and what explains it."""

    proximity: tuple[bool, bool, bool, bool]
    bumper: bool
    door: bool
    heading: float  # by the compass
    radius: float
    reach: float
    reach_noise: float


@kernel
def move(particles: Floats, heading: float, ahead: float, left: float, noise: Floats) -> None:
    """`noise` (n, 2) is along and across the heading."""
    cos, sin = math.cos(heading), math.sin(heading)
    for i in range(len(particles)):
        forward, bias = ahead * particles[i, SCALE] + noise[i, 0], particles[i, BIAS]
        aside = left + noise[i, 1] - bias * forward
        particles[i, X] += cos * forward - sin * aside
        particles[i, Y] += sin * forward + cos * aside


@kernel
def _fit(inside: float, spread: float, fired: bool) -> float:
    """Of a reading that fires if `inside` is above 0. The logistic curve is near the normal's."""
    chance = 1 / (1 + math.exp(min(max(-1.7 * inside / spread, -30.0), 30.0)))
    return FALSE + (1 - 2 * FALSE) * (chance if fired else 1 - chance)


@kernel
def _range(field: Field, x: float, y: float, cos: float, sin: float, reach: float) -> float:
    travelled = 0.0
    while travelled < reach:
        room = distance_and_gradient(field, x + travelled * cos, y + travelled * sin)[0]
        if room <= 0:
            return max(travelled + room, 0.0)
        travelled += max(room, MARCH)
    return reach


@kernel
def weigh(particles: Floats, field: Field, frames: Floats, felt: Felt, fits: Floats) -> None:
    """Also moves each particle that is in a wall out to it, where the wall would have held it."""
    spread = math.hypot(felt.reach_noise, BLUR)
    limit, ahead = felt.radius + felt.reach, (math.cos(felt.heading), math.sin(felt.heading))
    for i in range(len(particles)):
        x, y, bias = particles[i, X], particles[i, Y], particles[i, BIAS]
        room, dx, dy = distance_and_gradient(field, x, y)
        fit = _fit(felt.radius + BLUR * (2 * felt.bumper - 1) - room, BLUR, felt.bumper)
        fit *= _fit(FRAME_DEPTH - frame_distance(frames, x, y), 2 * BLUR, felt.door)
        cos, sin = ahead[0] + bias * ahead[1], ahead[1] - bias * ahead[0]
        for fired in felt.proximity:
            far = limit + 5 * spread
            seen = far if room > far else _range(field, x, y, cos, sin, far)
            fit *= _fit(limit - seen, spread, fired)
            cos, sin = -sin, cos
        fits[i] = fit if room > 0 else fit * FALSE**2
        if 0 < room < felt.radius - BLUR:
            particles[i, X] += (felt.radius - BLUR - room) * dx
            particles[i, Y] += (felt.radius - BLUR - room) * dy


@kernel
def weigh_goal(
    particles: Floats, goal: tuple[float, float, float], seen: bool, fits: Floats
) -> None:
    """`goal` ends with the distance within which it is seen."""
    for i in range(len(particles)):
        distance = math.hypot(particles[i, X] - goal[0], particles[i, Y] - goal[1])
        fits[i] *= _fit(goal[2] - distance, MARK_BLUR, seen)


@kernel
def climb(
    particles: Floats, weights: Floats, x: float, y: float, width: float, steps: int
) -> tuple[float, float, float]:
    """Mean shift: a place nearer to a mode, and the density there."""
    total = 0.0
    for _ in range(steps):
        total, sum_x, sum_y = 1e-300, 0.0, 0.0
        for i in range(len(particles)):
            dx, dy = particles[i, X] - x, particles[i, Y] - y
            weight = weights[i] * max(1 - (dx * dx + dy * dy) / (8 * width * width), 0.0) ** 3
            total, sum_x, sum_y = total + weight, sum_x + weight * dx, sum_y + weight * dy
        x, y = x + sum_x / total, y + sum_y / total
    return x, y, total
