"""This module cuts a scan into segments, and keeps those that may be a person or a leg."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.robot.safety.view import View

RANGE = 4.5  # m within which people are sought
MAPPED_RANGE = 2.0  # m: and also where the map has something, which may have been taken away
JUMP = 0.05  # m between two returns, beside the beams' own spacing, at which a segment ends
THINNEST, THICKEST = 0.08, 0.22  # m across a leg
TOGETHER = 0.3  # m within which one leg may hide the other in part
ATTACHED = 0.1  # m
WIDEST = 0.7  # m across a body
MOST = 0.6  # the share of a segment's returns that must be new, or unexplained, for it to be so


class Segment(NamedTuple):
    """A `Segment` is a small thing. `members` index the view's returns."""

    centre: complex  # in the map
    stamp: float
    width: float
    distance: float  # from the laser
    since: float  # when an obstacle was first seen there, or infinity
    members: Ints
    is_leg: bool  # by its width, with both its edges in sight
    is_new: bool  # it stands where beams passed a moment ago
    is_fixed: bool  # it is on the map, or among the obstacles that are remembered
    is_mapped: bool
    is_hidden: bool  # in part, by something nearer


def find_segments(
    view: View, unexplained: Mask, since: Floats, earlier: Iterable[View]
) -> list[Segment]:
    """Return a view's small segments. The map lacks the `unexplained` returns."""
    candidates = view.ranges < np.where(unexplained, RANGE, MAPPED_RANGE)
    if not candidates.any():
        return []
    places, ranges, count = view.places @ (1, 1j), view.ranges, len(view.ranges)
    before = np.arange(count) - 1  # the first return follows the last, on a laser that sees round
    skipped = (view.beams - view.beams[before]) % len(view.scan.ranges)
    begins = (np.abs(places - places[before]) > JUMP + 1.5 * view.spacing * ranges) | (skipped > 2)
    begins[0] |= not begins.any()
    firsts = np.flatnonzero(begins)
    sizes = np.diff(firsts, append=firsts[0] + count)
    lasts, owner = (firsts + sizes - 1) % count, (np.cumsum(begins) - 1) % len(firsts)
    widths = np.abs(places[lasts] - places[firsts]) + view.spacing * ranges[firsts]
    small = (widths < WIDEST) & (np.bincount(owner, candidates) > MOST * sizes)
    across = sizes * view.spacing * np.bincount(owner, ranges) / sizes  # unbiased, unlike a chord
    is_mapped = np.bincount(owner, unexplained) <= MOST * sizes
    small &= ~is_mapped | (across > THINNEST)
    if not small.any():
        return []

    new, tested = np.zeros(count, bool), small[owner]
    for other in earlier:
        new[tested] |= other.passes(view.places[tested], 0.05 + 0.015 * ranges[tested].max())
    is_new = (np.bincount(owner, new) > MOST * sizes) & (sizes > 1)
    is_fixed = (is_mapped | (np.bincount(owner, np.isfinite(since)) > sizes / 2)) & ~is_new
    after = (lasts + 1) % count
    hidden = (skipped[firsts] <= 2) & (ranges[firsts - 1] < ranges[firsts])
    hidden |= (skipped[after] <= 2) & (ranges[after] < ranges[lasts])
    is_leg = (across > THINNEST) & (across < THICKEST) & (widths < TOGETHER) & (sizes > 1) & ~hidden
    # A piece of something larger, such as the side of a box seen at a slant, is no leg.
    wide = widths > TOGETHER
    for ends, neighbours in ((firsts, firsts - 1), (lasts, after)):
        is_leg &= ~wide[owner[neighbours]] | (np.abs(places[ends] - places[neighbours]) > ATTACHED)
    found = []
    for i in np.flatnonzero(small):
        members, width = (firsts[i] + np.arange(sizes[i])) % count, float(across[i])
        centre = _centre(places[members], complex(*view.laser[:2]), width)
        first, known = members[0], float(since[members].min())
        measures = float(view.times[first]), width, float(ranges[first]), known
        kind = (bool(each[i]) for each in (is_leg, is_new, is_fixed, is_mapped, hidden))
        found.append(Segment(centre, *measures, members, *kind))
    return found


def _centre(surface: Floats, laser: complex, width: float) -> complex:
    """Return the centre of a round thing, of which the laser sees the near side."""
    middle = complex(surface.mean())
    return middle + 0.4 * width * (middle - laser) / max(abs(middle - laser), 1e-6)
