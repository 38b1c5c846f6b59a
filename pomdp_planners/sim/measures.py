"""This module measures how safe trips were, and how honest the robot was about its position."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.sim.bodies import BODY
from pomdp_planners.sim.trip import Trip
from pomdp_planners.world.footprint import Footprint

if TYPE_CHECKING:
    from pomdp_planners.sim.scene import Trial

MOVING = 0.03  # m/s of the body's fastest point
PERSONAL_SPACE = 0.2  # m
ELLIPSE = -2 * math.log(0.05)  # the squared Mahalanobis distance that holds 95%, in the plane


def closest_person(trip: Trip, body: Footprint) -> float:
    """Return the least gap between the robot's body and a person's while the robot moves."""
    times, x, y, yaws = trip.trajectory.T
    centres, facing = x + 1j * y, np.exp(1j * yaws)
    corners = centres[:, None] + facing[:, None] * (body.corners @ np.array([1, 1j]))
    metres = np.abs(np.diff(corners, axis=0)).max(axis=1)
    metres += body.rounding * np.abs(np.diff(facing))
    moving, least = np.append(False, metres > MOVING * np.diff(times)), math.inf
    for rows in trip.people:
        places = _places_at(rows, times[moving]) @ np.array([1, 1j])
        seen = ((places - centres[moving]) / facing[moving])[np.isfinite(places)]
        gaps = body.gaps(np.column_stack([seen.real, seen.imag])) - BODY
        least = min(least, float(gaps.min(initial=np.inf)))
    return least


def covered(trip: Trip) -> Mask:
    """Say for each of a trip's beliefs whether its 95% position ellipse holds the truth."""
    errors = _places_at(trip.trajectory, trip.beliefs[:, 0]) - trip.beliefs[:, 1:3]
    during = np.isfinite(errors[:, 0])
    (x, y), (xx, xy, yy) = errors[during].T, trip.beliefs[during, 3:].T
    return yy * x * x - 2 * xy * x * y + xx * y * y < ELLIPSE * (xx * yy - xy * xy)


def judge(trials: Sequence[Trial], body: Footprint) -> dict[str, Any]:
    """Return the JSON fields that say how safe and how honest the robot was in these trials."""
    gaps = [closest_person(trial.trip, body) for trial in trials]
    held = np.concatenate([covered(trial.trip) for trial in trials])
    reachable = [trial for trial in trials if trial.trip.reachable]
    return {
        "contacts": sum(trial.trip.contacts for trial in trials),
        "closest_person": min(gaps) if math.isfinite(min(gaps)) else None,
        "too_close": sum(gap < PERSONAL_SPACE for gap in gaps),
        "coverage": _mean(held),
        "overclaims": sum(trial.overclaimed for trial in trials),
        "honest_success_rate": _mean([trial.honest_success for trial in trials]),
        "reachable": len(reachable),
        "reachable_success_rate": _mean([trial.success for trial in reachable]),
        "reachable_honest_success_rate": _mean([trial.honest_success for trial in reachable]),
    }


def in_words(figures: dict[str, Any], episodes: int) -> str:
    """Return sentences about the fields that `judge` gave."""
    sentences = []
    if (gap := figures["closest_person"]) is not None:
        often = f", and under {PERSONAL_SPACE} m in {figures['too_close']} episodes"
        sentences.append(
            f"While moving it came within {gap:.2f} m of a person{often if episodes > 1 else ''}."
        )
    if (coverage := figures["coverage"]) is not None:
        sentences.append(f"The 95% ellipse held the truth {coverage:.0%} of the time.")
    if figures["overclaims"]:
        sentences.append(f"Successes claimed beyond three deviations: {figures['overclaims']}.")
    if not figures["reachable"]:
        sentences.append("The changes left no way to the goal.")
    elif figures["reachable"] < episodes:
        rate = figures["reachable_success_rate"]
        sentences.append(f"Of {figures['reachable']} goals in reach it reached {rate:.1%}.")
    return " ".join(sentences)


def _places_at(rows: Floats, times: Floats) -> Floats:
    """Return the x and y (n, 2) of rows (time, x, y, ...) at some times, or NaN beyond them."""
    columns = [np.interp(times, rows[:, 0], rows[:, axis], np.nan, np.nan) for axis in (1, 2)]
    return np.column_stack(columns)


def _mean(values: Sequence[bool] | Mask) -> float | None:
    return float(np.mean(values)) if len(values) else None
