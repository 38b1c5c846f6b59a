"""This module corrects each hypothesis by a scan, and weighs it by how well the scan fits."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import compiled, kernel
from pomdp_planners.robot.localisation.corridors import WIDE, held, is_faced, slides_along
from pomdp_planners.robot.localisation.evidence import (
    NEUTRAL,
    SHORT,
    THROUGH,
    Cells,
    beams_of,
    painted_share,
    scan_fit,
)
from pomdp_planners.robot.localisation.hypotheses import (
    ACCUMULATED,
    ALLOWANCE,
    BY_SCALE,
    COVARIANCE,
    FIT,
    FRESH,
    LOCKED,
    MISFIT,
    PAINTED,
    RECENT_FIT,
    SHARPNESS,
    SUDDEN_DROP,
    WEIGHT,
    WEIGHT_CAP,
)
from pomdp_planners.robot.localisation.open_beams import FEWEST_RETURNS, Opening, missed_share
from pomdp_planners.robot.localisation.scan_matching import difference, match_scan, tables_of
from pomdp_planners.robot.localisation.symmetric import (
    Symmetric,
    Triple,
    inverse,
    outer,
    plus,
    read,
    square,
    times,
)
from pomdp_planners.world.clearance import Field

OPEN = 0.6  # the score of a beam that meets nothing, as the map says it should
MISSED, ALL_MISSED = -0.25, -1.5  # and if it should have: beside returns, and with none at all
SURELY_SEEN = 0.8  # of the laser's reach
MOST_DOUBT = 0.25  # of it that an unsure pose takes off, so that blindness shows before a wall
BY_CHANCE = 0.25  # the share of its returns that clutter puts on walls, at some pose or other
DRAGGED = 0.15  # m: a longer correction must not bring walls into view that the laser does not see
AXIS_ERROR = 0.02  # rad: how well one scan gives a corridor's direction
SLACK, GROWTH = 0.1, 0.6  # of the allowance for painted zones: its excess, and its change a metre


@compiled
def returns_of(angles: Floats, ranges: Floats, laser: Triple, most: int) -> Floats:
    """Return at most so many of a scan's returns (n, 2), evenly chosen, in the base's frame."""
    valid = np.flatnonzero((ranges > 0) & (ranges < np.inf))
    returns = np.empty((min(most, len(valid)), 2))
    for i in range(len(returns)):
        beam = valid[i * len(valid) // len(returns)]
        returns[i, 0] = laser[0] + ranges[beam] * math.cos(laser[2] + angles[beam])
        returns[i, 1] = laser[1] + ranges[beam] * math.sin(laser[2] + angles[beam])
    return returns


@compiled
def correct(
    rows: Floats,
    field: Field,
    cells: Cells,
    returns: Floats,
    opening: Opening,
    laser: Triple,
    noise: float,
    moved: float,
) -> None:
    """Update every row by a scan, in place, after the robot has `moved` so far since the last."""
    table, few = tables_of(returns)
    beams, empty = beams_of(returns, laser), len(returns) < FEWEST_RETURNS
    _, open_share, reach, _ = opening
    for row in rows:
        mean, prior, fit = (row[0], row[1], row[2]), read(row, COVARIANCE), SHORT
        pose = mean
        if not empty:
            pose = _match(row, field, cells, table, few, opening, laser, noise)
            fit = scan_fit(field, cells, beams, laser, pose, noise)
            fit += _pardon(row, cells, beams, laser, pose, moved)
        if open_share:
            doubt = min(2 * math.sqrt(row[COVARIANCE] + row[COVARIANCE + 3]), MOST_DOUBT * reach)
            missed = missed_share(field, cells, opening, laser, pose, SURELY_SEEN * reach - doubt)
            score = OPEN + missed * ((ALL_MISSED if empty else MISSED) - OPEN)
            fit += open_share * (max(score, THROUGH) - fit)
        innovation = min(square(inverse(prior), difference(pose, mean)) / 2, 4.0)
        _weigh(row, fit, innovation, moved)


@kernel
def _match(
    row: Floats,
    field: Field,
    cells: Cells,
    table: Floats,
    few: Floats,
    opening: Opening,
    laser: Triple,
    noise: float,
) -> Triple:
    """Move a row to where the returns lie on walls, as far as they tell, and return its pose."""
    mean, prior = (row[0], row[1], row[2]), read(row, COVARIANCE)
    pose, posterior, misfit, on_walls = match_scan(field, table, few, laser, mean, prior, noise)
    if on_walls < BY_CHANCE or _is_dragged(field, cells, opening, laser, mean, pose):
        row[MISFIT] = math.inf
        return mean
    by_scale = row[BY_SCALE], row[BY_SCALE + 1], row[BY_SCALE + 2]
    slides, axis = slides_along(field, few, pose)
    if slides or (square(prior, axis) > WIDE**2 and not is_faced(field, table, pose, axis)):
        narrow = held(prior, axis)
        pose, posterior, misfit, _ = match_scan(field, table, few, laser, mean, narrow, noise)
        posterior = plus(posterior, square(prior, axis), outer(axis))
        across = outer((-axis[1], axis[0], 0.0))
        posterior = plus(posterior, AXIS_ERROR**2 * square(prior, axis), across)
        by_scale = times(outer(axis), by_scale)
    else:
        by_scale = times(posterior, times(inverse(prior), by_scale))
    _store(row, pose, posterior, by_scale)
    row[MISFIT] = misfit
    return pose


@kernel
def _store(row: Floats, pose: Triple, covariance: Symmetric, by_scale: Triple) -> None:
    for k in range(3):
        row[k], row[BY_SCALE + k] = pose[k], by_scale[k]
    for k in range(6):
        row[COVARIANCE + k] = covariance[k]


@kernel
def _is_dragged(
    field: Field, cells: Cells, opening: Opening, laser: Triple, mean: Triple, pose: Triple
) -> bool:
    """Return whether a match has put a few unmapped returns, such as legs in a hall, on a wall."""
    _, share, reach, _ = opening
    if not share or math.hypot(pose[0] - mean[0], pose[1] - mean[1]) < DRAGGED:
        return False
    after = missed_share(field, cells, opening, laser, pose, 0.97 * reach)
    before = missed_share(field, cells, opening, laser, mean, 0.97 * reach)
    return share * (after - before) > (1 - share) / 2


@kernel
def _pardon(
    row: Floats, cells: Cells, beams: Floats, laser: Triple, pose: Triple, moved: float
) -> float:
    """Return what the fit regains if beams that pass through black cross a painted zone.

    Such a zone comes into view little by little, whereas a kidnapping is sudden. So a row is
    allowed a share of such beams that can change only as it moves, and only while it does well.
    """
    share, regained = painted_share(cells, beams, laser, pose)
    allowance = row[ALLOWANCE] if row[ALLOWANCE] >= 0 else share + SLACK
    most = allowance + (GROWTH * moved if row[ACCUMULATED] > 0 else 0.0)
    row[ALLOWANCE] = allowance = min(max(share + SLACK, allowance - GROWTH * moved), most)
    row[PAINTED] = min(share, allowance)
    return row[PAINTED] * regained


@kernel
def _weigh(row: Floats, fit: float, innovation: float, moved: float) -> None:
    evidence, fresh = SHARPNESS * (fit - NEUTRAL), min(moved / FRESH, 1.0)
    row[FIT], row[WEIGHT] = fit, row[ACCUMULATED] + evidence
    row[ACCUMULATED] += fresh * (evidence - innovation / 2)
    if fit < row[RECENT_FIT] - SUDDEN_DROP or row[WEIGHT] < WEIGHT_CAP:
        row[LOCKED] = 0
    row[RECENT_FIT] += 0.3 * (fit - row[RECENT_FIT])
