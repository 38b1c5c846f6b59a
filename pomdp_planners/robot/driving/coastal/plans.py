"""This module values a plan, a fixed way to the goal, as a function of the belief at its start.

With fixed Kalman gains, the error at a later time is linear in the present errors of x, y, yaw and
the odometry's scale, plus noise. So a plan is a few numbers, as an alpha vector is, and it is
backed up through a move or a scan exactly. It has two such *errors*: the one at the goal, and the
correction that the next scan that sees anything must make.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.localisation.symmetric import Symmetric, inverse, plus, square, times

# A plan's columns. An error has the 4 slopes of its x, those of its y, and its noise's xx, xy, yy.
SECONDS, CERTAIN, CAPTURE, AXES, AT_GOAL, AT_FIX, COLUMNS = 0, 1, 2, 3, 4, 15, 26
NOISE = 8
PRECISION = (0.3**-2, 0.0, 0.0, 0.3**-2, 0.0, 0.15**-2)  # of the prior for which gains are fixed
BASIN, LEEWAY = 2.5, 0.25  # m that a scan can correct: at most, and at the very edge of its reach
FADING = 0.25  # of a later scan's wider basin, for each metre that it is later


class Stakes(NamedTuple):
    """`Stakes` are the odometry's variances, and what errors cost."""

    position: float  # for each metre
    heading: float  # for each metre
    scale: float
    tolerance: float  # m
    wrong_stop: float  # s
    missed_fix: float  # s


@kernel
def chance_beyond(xx: float, xy: float, yy: float, radius: float) -> float:
    """Return the chance that a centred Gaussian in the plane is beyond a radius, to within 0.02.

    It is the mean over directions of a Rayleigh tail, by the midpoint rule.
    """
    middle = (xx + yy) / 2
    if 40 * middle < radius * radius:
        return 0.0
    swing = math.sqrt(0.75 * ((xx - yy) ** 2 / 4 + xy * xy))
    exponent = -radius * radius / 2
    tails = math.exp(exponent / (middle + swing)) + math.exp(exponent / (middle - swing))
    return (tails + math.exp(exponent / middle)) / 3


@kernel
def covariance_of(plan: Floats, at: int, belief: Symmetric, scale: float) -> tuple[float, ...]:
    """Return xx, xy and yy of one of a plan's errors, for the pose's and the scale's variance."""
    x, y = (plan[at], plan[at + 1], plan[at + 2]), (plan[at + 4], plan[at + 5], plan[at + 6])
    by_x, by_y, joint = plan[at + 3], plan[at + 7], times(belief, x)
    xy = joint[0] * y[0] + joint[1] * y[1] + joint[2] * y[2]
    return (
        plan[at + NOISE] + square(belief, x) + scale * by_x * by_x,
        plan[at + NOISE + 1] + xy + scale * by_x * by_y,
        plan[at + NOISE + 2] + square(belief, y) + scale * by_y * by_y,
    )


@kernel
def cost_of(plan: Floats, belief: Symmetric, stakes: Stakes) -> float:
    """Return a plan's expected seconds, with the price of its risks, for the pose's covariance."""
    xx, xy, yy = covariance_of(plan, AT_GOAL, belief, stakes.scale)
    wrong = stakes.wrong_stop * chance_beyond(xx, xy, yy, stakes.tolerance)
    return plan[CERTAIN] + wrong + _missing(plan, belief, stakes)


@kernel
def stop(plan: Floats, variance: float) -> None:
    """Write the plan to stop, which errs by the present error and by a further variance."""
    for column in range(COLUMNS):
        plan[column] = 0.0
    plan[AT_GOAL] = plan[AT_GOAL + 5] = plan[CAPTURE] = 1.0
    plan[AT_GOAL + NOISE] = plan[AT_GOAL + NOISE + 2] = variance


@kernel
def prepend_move(plan: Floats, dx: float, dy: float, seconds: float, stakes: Stakes) -> None:
    """Make a plan begin with a move by odometry, in place."""
    metres = math.sqrt(dx * dx + dy * dy)
    plan[SECONDS], plan[CERTAIN] = plan[SECONDS] + seconds, plan[CERTAIN] + seconds
    position = metres * stakes.position
    noise = position, 0.0, 0.0, position, 0.0, metres * stakes.heading
    for at in (AT_GOAL, AT_FIX):
        _add_noise(plan, at, noise)
        for row in (at, at + 4):
            plan[row + 2] += dx * plan[row + 1] - dy * plan[row]
            plan[row + 3] += dx * plan[row] + dy * plan[row + 1]


@kernel
def prepend_scan(
    plan: Floats, information: Symmetric, axes: int, margin: float, metres: float, stakes: Stakes
) -> None:
    """Make a plan begin with a scan, so many metres before its next, in place.

    A robot that is too far off to get this fix may get it further on, where the margin is wider.
    """
    later = plan[CAPTURE] - FADING * metres if plan[AXES] >= axes else 0.0
    plan[AXES] = axes
    if not axes:
        return
    plan[CERTAIN] += _missing(plan, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), stakes)
    plan[CAPTURE] = min(max(margin + LEEWAY, later), BASIN)
    posterior = inverse(plus(PRECISION, 1.0, information))
    diagonal = PRECISION[0], PRECISION[3], PRECISION[5]
    for row in (AT_GOAL, AT_GOAL + 4):
        slopes = times(posterior, (plan[row], plan[row + 1], plan[row + 2]))
        plan[row], plan[row + 1], plan[row + 2] = slopes
    _add_noise(plan, AT_GOAL, information)
    for column in range(AT_FIX, COLUMNS):
        plan[column] = 0.0
    by_x, by_y = times(posterior, (1.0, 0.0, 0.0)), times(posterior, (0.0, 1.0, 0.0))
    for k in range(3):
        plan[AT_GOAL + k] *= diagonal[k]
        plan[AT_GOAL + 4 + k] *= diagonal[k]
        plan[AT_FIX + k] = (k == 0) - by_x[k] * diagonal[k]
        plan[AT_FIX + 4 + k] = (k == 1) - by_y[k] * diagonal[k]


@kernel
def _missing(plan: Floats, belief: Symmetric, stakes: Stakes) -> float:
    xx, xy, yy = covariance_of(plan, AT_FIX, belief, stakes.scale)
    return stakes.missed_fix * chance_beyond(xx, xy, yy, plan[CAPTURE])


@kernel
def _add_noise(plan: Floats, at: int, noise: Symmetric) -> None:
    xx, xy, yy = covariance_of(plan, at, noise, 0.0)
    plan[at + NOISE], plan[at + NOISE + 1], plan[at + NOISE + 2] = xx, xy, yy
