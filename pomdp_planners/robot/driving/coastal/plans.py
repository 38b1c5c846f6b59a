"""This module values a plan, a fixed way to the goal, as a function of the belief at its start.

With fixed Kalman gains, the error at a later time is linear in the present errors of x, y, yaw and
the odometry's scale, plus noise. So a plan is a few numbers, as an alpha vector is, and it is
backed up through a move or a scan exactly. It has three such *errors*: the one at the goal, the
correction that the next scan of a bare wall must make, and that of the next that fixes both axes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.localisation.scan_matching import ZERO
from pomdp_planners.robot.localisation.symmetric import Symmetric, inverse, plus, square, times

# A plan's columns. An error has the 4 slopes of its x, those of its y, and its noise's xx, xy, yy.
SECONDS, CERTAIN, AXES, WALL_CAPTURE, FIX_CAPTURE = range(5)
AT_GOAL, AT_WALL, AT_FIX, COLUMNS = 5, 16, 27, 38
NOISE = 8
DIAGONAL = (0.3**-2, 0.3**-2, 0.15**-2)  # the precision of the prior for which gains are fixed
PRECISION = (DIAGONAL[0], 0.0, 0.0, DIAGONAL[1], 0.0, DIAGONAL[2])
BASIN, LEAST = 1.6, 0.1  # m that a scan can correct: at most, and at the very edge of its reach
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
    """Return the chance that a centred Gaussian in the plane is beyond a radius.

    It is the mean over directions of a Rayleigh tail, by the midpoint rule. It is within 0.02
    of a chance under a half, and within 0.06 of any.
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
    wrong = _chance(plan, AT_GOAL, belief, stakes.scale, stakes.tolerance)
    missed = _chance(plan, AT_WALL, belief, stakes.scale, plan[WALL_CAPTURE])
    missed += _chance(plan, AT_FIX, belief, stakes.scale, plan[FIX_CAPTURE])
    return plan[CERTAIN] + stakes.wrong_stop * wrong + stakes.missed_fix * missed


@kernel
def stop(plan: Floats, variance: float) -> None:
    """Write the plan to stop, which errs by the present error and by a further variance."""
    for column in range(COLUMNS):
        plan[column] = 0.0
    plan[AT_GOAL] = plan[AT_GOAL + 5] = plan[WALL_CAPTURE] = plan[FIX_CAPTURE] = 1.0
    plan[AT_GOAL + NOISE] = plan[AT_GOAL + NOISE + 2] = variance


@kernel
def prepend_move(plan: Floats, dx: float, dy: float, seconds: float, stakes: Stakes) -> None:
    """Make a plan begin with a move by odometry, in place."""
    metres = math.sqrt(dx * dx + dy * dy)
    plan[SECONDS], plan[CERTAIN] = plan[SECONDS] + seconds, plan[CERTAIN] + seconds
    position = metres * stakes.position
    noise = position, 0.0, 0.0, position, 0.0, metres * stakes.heading
    for at in (AT_GOAL, AT_WALL, AT_FIX):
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
    following, plan[AXES] = plan[AXES], axes
    if not axes:
        return
    posterior = inverse(plus(PRECISION, 1.0, information))
    _prepend_update(plan, AT_GOAL, information, posterior)
    if axes == 1:
        _prepend_update(plan, AT_FIX, information, posterior)
    for needed, at, capture in ((1, AT_WALL, WALL_CAPTURE), (2, AT_FIX, FIX_CAPTURE)):
        if axes >= needed:
            missed = _chance(plan, at, ZERO, stakes.scale, plan[capture])
            plan[CERTAIN] += stakes.missed_fix * missed
            later = plan[capture] - FADING * metres if following >= needed else 0.0
            plan[capture] = min(max(margin, later, LEAST), BASIN)
            for column in range(at, at + NOISE + 3):
                plan[column] = 0.0
    at = AT_WALL if axes == 1 else AT_FIX
    by_x, by_y = times(posterior, (1.0, 0.0, 0.0)), times(posterior, (0.0, 1.0, 0.0))
    for k in range(3):
        plan[at + k] = (k == 0) - by_x[k] * DIAGONAL[k]
        plan[at + 4 + k] = (k == 1) - by_y[k] * DIAGONAL[k]


@kernel
def _prepend_update(plan: Floats, at: int, information: Symmetric, posterior: Symmetric) -> None:
    for row in (at, at + 4):
        slopes = times(posterior, (plan[row], plan[row + 1], plan[row + 2]))
        plan[row], plan[row + 1], plan[row + 2] = slopes
    _add_noise(plan, at, information)
    for k in range(3):
        plan[at + k] *= DIAGONAL[k]
        plan[at + 4 + k] *= DIAGONAL[k]


@kernel
def _chance(plan: Floats, at: int, belief: Symmetric, scale: float, radius: float) -> float:
    xx, xy, yy = covariance_of(plan, at, belief, scale)
    return chance_beyond(xx, xy, yy, radius)


@kernel
def _add_noise(plan: Floats, at: int, noise: Symmetric) -> None:
    xx, xy, yy = covariance_of(plan, at, noise, 0.0)
    plan[at + NOISE], plan[at + NOISE + 1], plan[at + NOISE + 2] = xx, xy, yy
