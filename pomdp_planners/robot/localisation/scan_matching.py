"""This module updates an iterated EKF by a scan, whose returns should lie on the map's walls.

It is Gauss-Newton on the posterior (Bell and Cathey 1993), in information form. The returns and the
`laser`'s place are in the base's frame. A `table` (5, n) has a column for each return, so that the
arithmetic on several at once can use vector instructions.
"""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import compiled, kernel
from pomdp_planners.robot.localisation.symmetric import (
    Symmetric,
    Triple,
    inverse,
    outer,
    plus,
    square,
    times,
)
from pomdp_planners.world.clearance import Field, distance_and_gradient

BASIN, BASIN_YAW = 0.2, 0.08  # from this far off, in m and rad, Gauss-Newton converges
MOST_TICKS = 5  # starts on each side of the mean, along each axis
VERY_WIDE = 4  # so many starts on each side
REACH = 3.0  # deviations that the starts cover
INDEPENDENT = 30.0  # what a scan is taken to be worth in returns, until its residuals are known
FEW = 30  # returns that choose among the starts
GOOD_MISFIT = 0.35  # a mean misfit that no other start is likely to beat
FINEST = 0.001  # m
ZERO = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
AHEAD, LEFT, DISTANCE, SLOPE_X, SLOPE_Y, ROWS = range(6)  # of a table; the last three are scratch


@compiled
def tables_of(returns: Floats) -> tuple[Floats, Floats]:
    """Return a table of all the returns (n, 2), and one of the few that choose among the starts."""
    table = np.empty((ROWS, len(returns)))
    for i in range(len(returns)):
        table[AHEAD, i], table[LEFT, i] = returns[i, 0], returns[i, 1]
    return table, table[:, :: max(1, len(returns) // FEW)].copy()


@kernel
def match_scan(
    field: Field,
    table: Floats,
    few: Floats,
    laser: Triple,
    mean: Triple,
    prior: Symmetric,
    noise: float,
) -> tuple[Triple, Symmetric, float, float]:
    """Return the posterior; and there, the mean product of neighbouring residuals, and weight.

    A wide prior spans several minima, so it gets a grid of starts.
    """
    precision = inverse(prior)
    spans = REACH * math.sqrt(prior[0]), REACH * math.sqrt(prior[3]), REACH * math.sqrt(prior[5])
    nx, ny = min(int(spans[0] / BASIN), MOST_TICKS), min(int(spans[1] / BASIN), MOST_TICKS)
    nt = min(int(min(spans[2], math.pi) / BASIN_YAW), 2 * MOST_TICKS)
    dx, dy, dt = spans[0] / (nx + 0.5), spans[1] / (ny + 0.5), min(spans[2], math.pi) / (nt + 0.5)
    covariance = (dx * dx / 4, 0.0, 0.0, dy * dy / 4, 0.0, dt * dt / 4)
    pose, least, misfit, count = mean, math.inf, 1.0, table.shape[1]
    # A start that the prior drew back along a wall would never find the landmark that is beside it.
    very_wide, anchor = max(nx, ny) >= VERY_WIDE, (mean, precision)
    local = plus(precision, 1.0, inverse(plus(ZERO, 4.0, covariance)))
    for attempt in range(3):  # the mean; then other headings; then other places too
        across, up, round_ = nx * (attempt > 1), ny * (attempt > 1), nt * (attempt > 0)
        for i in range(-across, across + 1):
            for j in range(-up, up + 1):
                for k in range(-round_, round_ + 1):
                    if attempt != (2 if i or j else 1 if k else 0):
                        continue
                    start = mean[0] + i * dx, mean[1] + j * dy, mean[2] + k * dt
                    centre, pull = (
                        (start, local) if attempt > 1 and very_wide else (mean, precision)
                    )
                    found, left = _descend(
                        field, few, laser, centre, pull, start, covariance, noise
                    )
                    if max(nx, ny) > 1:  # the few may lack the end of a wall, which decides
                        left = linearise(field, table, laser, found, ZERO, noise)[2][3] / count
                    cost = 2 * INDEPENDENT * left + square(precision, difference(found, mean)) / 2
                    if cost < least:
                        pose, least, misfit, anchor = found, cost, left, (centre, pull)
        if misfit < GOOD_MISFIT and max(nx, ny) < 2:
            break
    posterior, shared, weight = prior, 0.0, 0.0
    for _ in range(3):
        information, gradient, fit = linearise(field, table, laser, pose, ZERO, noise)
        pose, posterior = _step(
            anchor[0], anchor[1], pose, _gain(fit, noise), information, gradient
        )
        shared, weight = fit[2] / max(fit[0], 1.0), fit[0] / table.shape[1]
    return pose, posterior, shared, weight


@kernel
def _descend(
    field: Field,
    few: Floats,
    laser: Triple,
    mean: Triple,
    precision: Symmetric,
    pose: Triple,
    covariance: Symmetric,
    noise: float,
) -> tuple[Triple, float]:
    """Take a few ever stricter steps on a few returns. Return the pose, and their mean misfit."""
    used, misfit = few.shape[1], 0.0
    for share in (1.0, 0.3, 0.05, 0.0):
        scaled = plus(ZERO, share, covariance)
        information, gradient, fit = linearise(field, few, laser, pose, scaled, noise)
        gain = INDEPENDENT / (used * noise**2)
        pose = _step(mean, precision, pose, gain, information, gradient)[0]
        misfit = fit[3] / used
    return pose, misfit


@kernel
def difference(a: Triple, b: Triple) -> Triple:
    """Return the pose `a` less the pose `b`, with the angle wrapped."""
    return a[0] - b[0], a[1] - b[1], (a[2] - b[2] + math.pi) % math.tau - math.pi


@kernel
def _step(
    mean: Triple,
    precision: Symmetric,
    pose: Triple,
    gain: float,
    information: Symmetric,
    gradient: Triple,
) -> tuple[Triple, Symmetric]:
    covariance = inverse(plus(precision, gain, information))
    x, y, t = times(precision, difference(mean, pose))
    gx, gy, gt = gradient
    x, y, t = times(covariance, (x + gain * gx, y + gain * gy, t + gain * gt))
    return (pose[0] + x, pose[1] + y, pose[2] + t), covariance


@kernel
def _gain(fit: tuple[float, float, float, float], noise: float) -> float:
    """Return one over a return's variance, as the residuals show it.

    Neighbours share the map's errors, so their correlation lowers what each is worth.
    """
    weight, squares, lagged, _ = fit
    variance = (squares + noise**2 / (1 + 0.1 * weight)) / max(weight - 3, 0.5) + FINEST**2
    correlation = min(max(lagged / (squares + 1e-12), 0.0), 0.9)
    return (1 - correlation) / (1 + correlation) / variance


@kernel
def linearise(
    field: Field, table: Floats, laser: Triple, pose: Triple, covariance: Symmetric, noise: float
) -> tuple[Symmetric, Triple, tuple[float, float, float, float]]:
    """Return H'WH, H'W(z - h), and sums of weights, squares, neighbours' products and misfits.

    A return that a pose within `covariance` cannot explain, such as from a person, counts for
    little (the Geman-McClure weight). Its misfit is 1, and that of a return on a wall is 0.
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    laser_x, laser_y = cos * laser[0] - sin * laser[1], sin * laser[0] + cos * laser[1]
    _look_up(field, table, pose[0], pose[1], cos, sin)
    information = ZERO
    by_x = by_y = by_yaw = weights = squares = misfit = 0.0
    for i in range(table.shape[1]):
        dx = cos * table[AHEAD, i] - sin * table[LEFT, i]
        dy = sin * table[AHEAD, i] + cos * table[LEFT, i]
        distance, gx, gy = table[DISTANCE, i], table[SLOPE_X, i], table[SLOPE_Y, i]
        # A return that overshoots a thin wall is nearest to its far face, which no laser sees.
        visible = gx * (dx - laser_x) + gy * (dy - laser_y) < 0
        row = gx, gy, gy * dx - gx * dy
        width = 4 * (noise**2 + square(covariance, row))
        root = width / (width + distance**2) if visible else 0.0
        information = plus(information, root * root, outer(row))
        residual = root * distance
        by_x -= root * residual * row[0]
        by_y -= root * residual * row[1]
        by_yaw -= root * residual * row[2]
        weights, squares, misfit = weights + root * root, squares + residual**2, misfit + 1 - root
        table[DISTANCE, i] = residual if visible else math.inf
    return information, (by_x, by_y, by_yaw), (weights, squares, _lagged(table[DISTANCE]), misfit)


@kernel
def _look_up(field: Field, table: Floats, x: float, y: float, cos: float, sin: float) -> None:
    """Fill in each return's distance from a wall, and its slopes, as seen from a pose."""
    for i in range(table.shape[1]):
        ahead, left = table[AHEAD, i], table[LEFT, i]
        table[DISTANCE, i], table[SLOPE_X, i], table[SLOPE_Y, i] = distance_and_gradient(
            field, x + cos * ahead - sin * left, y + sin * ahead + cos * left
        )


@kernel
def _lagged(residuals: Floats) -> float:
    """Return the sum of the products of neighbours among the finite residuals."""
    total = before = 0.0
    for residual in residuals:
        if residual < math.inf:
            total, before = total + residual * before, residual
    return total
