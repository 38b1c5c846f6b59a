"""This module finds the places that a plan goes to for what is sensed there."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.robot.driving.coastal.solver import CoastalPolicy
from pomdp_planners.robot.driving.lattice import Lattice

ASIDE = 0.2  # m from a chord, beyond which a place is not on the way
MOST_STEPS = 20  # that one chord spans: more than a leg does


def first_waypoint(policy: CoastalPolicy, steps: Ints, lattice: Lattice) -> int:
    """Return the first step whose fix a short cut would lose, or the last that a leg may span."""
    steps = steps[:MOST_STEPS]
    axes = policy.fixes.axes
    places, sensed = policy.places(steps) @ (1, 1j), axes[policy.first[steps]].max(axis=1)
    offsets = places - places[0]
    chords = offsets[:, None] + 1e-9  # a row for the chord to each step, a column for each step
    feet = chords * (offsets / chords).real.clip(0, 1)
    aside = np.tril(np.abs(offsets - feet))
    feet += places[0]
    states = policy.numbers(lattice.state_at.at(np.dstack([feet.real, feet.imag]), outside=0))
    lost = (aside > ASIDE) & (axes[states].max(axis=2) < sensed) & (states >= 0)
    if not lost.any():
        return len(steps) - 1
    return int(aside[lost.any(axis=1).argmax()].argmax())
