"""This module keeps a Gaussian mixture of EKFs over the pose, as the rows of one table.

A weight is the log-odds against the robot being lost. Scans from one place share their errors, so a
scan counts in full only while it is the newest. What is accumulated of it is in proportion to the
motion.

A map is wrong in places far more often than a robot is kidnapped, and the two differ: the fit
worsens gradually in the first case, and at once in the second. So a hypothesis that has clearly won
is locked, and the others' weights capped, until its fit drops at once or stays worse than being
lost.
"""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import compiled, kernel
from pomdp_planners.robot.localisation.evidence import NEUTRAL
from pomdp_planners.robot.localisation.scan_matching import difference
from pomdp_planners.robot.localisation.symmetric import (
    PACKED,
    UNPACKED,
    Triple,
    inverse,
    outer,
    plus,
    read,
    square,
)
from pomdp_planners.robot.signals import Hypothesis, PoseBelief
from pomdp_planners.world.geometry import Pose, wrap

COVARIANCE = 3  # the first of its six columns, after x, y and yaw
ACCUMULATED, WEIGHT, FIT, RECENT_FIT, LOCKED = range(9, 14)
# The share of beams that may pass through painted zones (if negative, as many as next do), the
# share that did, and the mean product of neighbouring residuals (infinite if there was no match).
ALLOWANCE, PAINTED, MISFIT = range(14, 17)
BY_SCALE, COLUMNS = 17, 20  # the first of three: how the pose's error depends on odometry's scale
MAX_ROWS, MAX_PUBLISHED = 64, 16  # hypotheses that are kept, and that are published
MAX_WEIGHT = 8.0  # the highest accumulated weight, since the robot can always be kidnapped
BIRTH_WEIGHT = -5.0
SHARPNESS = 20.0  # evidence = SHARPNESS * (fit - NEUTRAL)
PRUNE_GAP = 14.0  # below the best weight
WEIGHT_CAP = 2.0  # the highest weight beside one that is locked
SUDDEN_DROP, GOOD_FIT = 0.3, 0.7  # the drop of the fit that ends a lock; the fit that begins one
SLIP, UNLIKELY_SLIP = (0.3, 0.3, 0.08), 3.0  # deviations in m and rad; log-odds against it
FRESH = 0.5  # m or rad of motion, after which a scan is wholly new
MIN_VARIANCE = 1e-6  # variance added per scan, so that standing still never gives certainty
SAME = (0.005, 0.0, 0.0, 0.005, 0.0, 0.002)  # poses this close are one, however certain


def new_rows(poses: Floats, covariance: Floats, weight: float) -> Floats:
    """Return a row for each of the poses (n, 3), all with one covariance and one weight."""
    rows = np.zeros((len(poses), COLUMNS))
    rows[:, :COVARIANCE], rows[:, COVARIANCE:ACCUMULATED] = poses, covariance[PACKED]
    rows[:, ACCUMULATED] = rows[:, WEIGHT] = weight
    return rows


def slipped(rows: Floats) -> Floats:
    """Return a wider copy of the heaviest row, for wheel slip or a map a little out of scale."""
    copy = rows[:1].copy()
    copy[:, COVARIANCE:ACCUMULATED] += np.diag(np.square(SLIP))[PACKED]
    copy[:, ACCUMULATED] = min(copy[0, ACCUMULATED], MAX_WEIGHT * copy[0, LOCKED]) - UNLIKELY_SLIP
    return copy


def belief_of(stamp: float, rows: Floats) -> PoseBelief:
    """Return the heaviest rows as a belief, with their weights normalised."""
    table = rows[:MAX_PUBLISHED].tolist()
    odds = [math.exp(row[WEIGHT] - table[0][WEIGHT]) for row in table]
    odds = [each for each in odds if each > 1e-3]
    total, covariances = sum(odds), rows[: len(odds), COVARIANCE + UNPACKED]
    first, *others = (
        Hypothesis(each / total, Pose(row[0], row[1], wrap(row[2])), covariance)
        for each, row, covariance in zip(odds, table, covariances, strict=False)
    )
    lost = 1 / (1 + total * math.exp(table[0][WEIGHT]))
    return PoseBelief(stamp, first.pose, first.covariance, first.weight, tuple(others), lost)


@kernel
def predict(
    rows: Floats, step: Triple, position_noise: float, heading_noise: float, scale_error: float
) -> None:
    """Move every row by a step of odometry, in place.

    The error of the odometry's scale is steady, so it adds up with the distance and not with its
    root. It is considered but not estimated, as in a Schmidt-Kalman filter.
    """
    driven = math.sqrt(step[0] ** 2 + step[1] ** 2)
    position = position_noise**2 * (driven + 0.1 * abs(step[2])) + MIN_VARIANCE
    heading = heading_noise**2 * (driven + abs(step[2])) + MIN_VARIANCE
    for i in range(len(rows)):
        cos, sin = math.cos(rows[i, 2]), math.sin(rows[i, 2])
        dx, dy = cos * step[0] - sin * step[1], sin * step[0] + cos * step[1]
        xx, xy, xt, yy, yt, tt = read(rows[i], COVARIANCE)
        rows[i, 0], rows[i, 1], rows[i, 2] = rows[i, 0] + dx, rows[i, 1] + dy, rows[i, 2] + step[2]
        rows[i, 3] = xx - 2 * dy * xt + dy * dy * tt + position
        rows[i, 4] = xy + dx * xt - dy * yt - dx * dy * tt
        rows[i, 5] = xt - dy * tt
        rows[i, 6] = yy + 2 * dx * yt + dx * dx * tt + position
        rows[i, 7] = yt + dx * tt
        rows[i, 8] = tt + heading
        by_x, by_y, by_yaw = rows[i, BY_SCALE], rows[i, BY_SCALE + 1], rows[i, BY_SCALE + 2]
        before = by_x - dy * by_yaw, by_y + dx * by_yaw, by_yaw
        after = before[0] + dx, before[1] + dy, by_yaw
        rows[i, BY_SCALE], rows[i, BY_SCALE + 1] = after[0], after[1]
        growth = plus(outer(after), -1.0, outer(before))
        for k in range(6):
            rows[i, COVARIANCE + k] += scale_error**2 * growth[k]


@kernel
def widen(rows: Floats, position: float, yaw: float) -> None:
    """Add variances to each axis of every row's position, and to its yaw, in place."""
    for i in range(len(rows)):
        rows[i, COVARIANCE] += position
        rows[i, COVARIANCE + 3] += position
        rows[i, COVARIANCE + 5] += yaw


@compiled
def pruned(rows: Floats) -> Floats:
    """Return the rows, heaviest first, without duplicates or those that have fallen far behind."""
    kept, count = np.empty((min(len(rows), MAX_ROWS), COLUMNS)), 0
    _cap_unlocked(rows)
    for i in np.argsort(-rows[:, WEIGHT]):
        row = rows[i]
        if count == len(kept):
            break
        # One bad scan is not enough to lose a hypothesis that has done well.
        if count and row[WEIGHT] < kept[0, WEIGHT] - PRUNE_GAP and row[ACCUMULATED] <= 0:
            continue
        for other in kept[:count]:
            both = plus(plus(SAME, 1.0, read(row, COVARIANCE)), 1.0, read(other, COVARIANCE))
            apart = difference((row[0], row[1], row[2]), (other[0], other[1], other[2]))
            if square(inverse(both), apart) < 9:
                other[ACCUMULATED] = max(other[ACCUMULATED], row[ACCUMULATED])
                other[LOCKED] = max(other[LOCKED], row[LOCKED])
                other[ALLOWANCE] = max(other[ALLOWANCE], row[ALLOWANCE])
                break
        else:
            kept[count], count = row, count + 1
    best = kept[:count, ACCUMULATED].max()
    kept[:, ACCUMULATED] -= best - min(max(best, BIRTH_WEIGHT), MAX_WEIGHT)
    alone = count == 1 or kept[1, WEIGHT] < kept[0, WEIGHT] - MAX_WEIGHT
    fits = min(kept[0, FIT], kept[0, RECENT_FIT]) > GOOD_FIT - NEUTRAL * kept[0, PAINTED]
    if alone and fits and kept[0, ACCUMULATED] > MAX_WEIGHT - 1e-6:
        kept[0, LOCKED] = 1
    return kept[:count]


@kernel
def _cap_unlocked(rows: Floats) -> None:
    """Lower the weights of the rows beside a locked one, keeping their order among themselves."""
    locked, heaviest, best = False, WEIGHT_CAP, BIRTH_WEIGHT
    for i in range(len(rows)):
        if rows[i, LOCKED]:
            locked = True
        else:
            heaviest, best = max(heaviest, rows[i, WEIGHT]), max(best, rows[i, ACCUMULATED])
    for i in range(len(rows)):
        if locked and not rows[i, LOCKED]:
            rows[i, WEIGHT] -= heaviest - WEIGHT_CAP
            rows[i, ACCUMULATED] -= best - BIRTH_WEIGHT
