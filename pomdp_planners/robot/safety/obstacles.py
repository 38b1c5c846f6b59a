"""This module remembers the returns that the map does not explain, until beams pass through."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.safety.view import View
from pomdp_planners.world.live_clearance import LiveClearance

RANGE = 3.5  # m within which obstacles are noted
CELL = 0.04  # m: one point is kept in each
AGAIN = 0.08  # m within which the scan before must have had a return too
LEAST_MEMORY, MOST_MEMORY = 3.0, 600.0  # s out of sight
TRUST = 40.0  # s for which a point is kept, for each second over which it was seen
MAX_POINTS = 5000
RING_SPACING, RING_PLAY = 0.08, 0.08  # m between a ring's points; m that it may be off
NOTHING = np.zeros((0, 2))


def unexplained(clearance: LiveClearance, view: View) -> Mask:
    """Return which of a view's returns lie off the map's walls, before or behind them."""
    return np.abs(clearance.walls.of(view.places)) > 0.06 + 0.02 * view.ranges


class ObstacleMemory:
    """An `ObstacleMemory` keeps the obstacles of a `LiveClearance` up to date from scans.

    They are the points of fixed things, and `rings` (k, 3) of x, y and radius, which keep paths
    away from the people who stand; and barriers, which no beam clears.
    """

    def __init__(self, clearance: LiveClearance) -> None:
        self._clearance = clearance
        self.clear()

    def clear(self) -> None:
        """Forget every obstacle."""
        self._points = self._before = self._ring_points = self._barriers = NOTHING
        self._first: Floats = np.zeros(0)  # when each point was first seen, and last
        self._seen: Floats = np.zeros(0)
        self.rings: Floats = np.zeros((0, 3))
        self._clearance.change(self._clearance.points, NOTHING, NOTHING)

    def see(self, view: View, fixed: Mask) -> None:
        """Update by a view, of whose returns the `fixed` ones are neither walls nor people."""
        fresh = view.places[fixed & (view.ranges < RANGE)]
        before, self._before, points = self._before, fresh, self._points
        if not len(points) + len(fresh):
            return
        fresh = fresh[_within(fresh, before, AGAIN)]
        near = np.flatnonzero(np.abs(points - view.laser[:2]).max(axis=1) < 2 * RANGE)
        self._seen[near[_within(points[near], view.places, AGAIN)]] = view.stamp
        kept = np.minimum(LEAST_MEMORY + TRUST * (self._seen - self._first), MOST_MEMORY)
        gone = np.abs(view.stamp - self._seen) > kept
        gone[near] |= view.passes(points[near], CELL)
        gone[: max(0, len(points) - MAX_POINTS)] = True
        self._change(gone, fresh[~_within(fresh, points[near[~gone[near]]], CELL)], view.stamp)

    def add(self, stamp: float, places: Floats) -> None:
        """Note obstacles (n, 2) that the map seemed to explain, but that are in the way."""
        new = places[~_within(places, self._points, CELL / 4)]
        self._change(np.zeros(len(self._points), bool), new, stamp)

    def bar(self, places: Floats) -> None:
        """Put a barrier (n, 2) where nothing is seen, but where the base has found no path."""
        self._barriers = np.vstack([self._barriers, places])
        self._tell(NOTHING, places)

    def lift_barriers(self) -> bool:
        """Remove the barriers, and return whether there were any."""
        barriers, self._barriers = self._barriers, NOTHING
        self._tell(barriers, NOTHING)
        return bool(len(barriers))

    def forget(self, unseen_since: float) -> bool:
        """Forget barriers, and what was last seen before a time. Return whether there was any."""
        self._change(gone := self._seen < unseen_since, NOTHING, unseen_since)
        return self.lift_barriers() or bool(gone.any())

    def first_seen(self, view: View, chosen: Mask) -> Floats:
        """Return since when something has been remembered at a view's `chosen` returns, or inf."""
        since = np.full(len(chosen), np.inf)
        if len(self._points) and chosen.any():
            nearest = KDTree(self._points).query(view.places[chosen], distance_upper_bound=AGAIN)[1]
            since[chosen] = np.append(self._first, np.inf)[nearest]
        return since

    def near(self, x: float, y: float, reach: float) -> Floats:
        """Return the points (n, 2) of fixed things in a square about a place."""
        return self._points[np.abs(self._points - (x, y)).max(axis=1) < reach]

    def keep_out_of(self, rings: Floats) -> None:
        """Replace the rings, unless they are about where they were."""
        if rings.shape == self.rings.shape and (np.abs(rings - self.rings) < RING_PLAY).all():
            return
        before, circles = self._ring_points, [NOTHING]
        for x, y, radius in rings:
            for size in (radius, radius / 2):
                turns = np.linspace(0, math.tau, math.ceil(math.tau * size / RING_SPACING) + 1)[1:]
                circles.append((x, y) + size * np.column_stack([np.cos(turns), np.sin(turns)]))
        self.rings, self._ring_points = rings, np.vstack(circles)
        self._tell(before, self._ring_points)

    def _change(self, gone: Mask, new: Floats, stamp: float) -> None:
        if gone.any() or len(new):
            new = new[np.unique(new // CELL @ (1, 1j), return_index=True)[1]]
            removed, self._points = self._points[gone], np.vstack([self._points[~gone], new])
            self._first = np.append(self._first[~gone], np.full(len(new), stamp))
            self._seen = np.append(self._seen[~gone], np.full(len(new), stamp))
            self._tell(removed, new)

    def _tell(self, gone: Floats, new: Floats) -> None:
        everything = np.vstack([self._points, self._ring_points, self._barriers])
        self._clearance.change(gone, new, everything)


def _within(points: Floats, others: Floats, reach: float) -> Mask:
    if not (len(points) and len(others)):
        return np.zeros(len(points), bool)
    return KDTree(others).query(points, distance_upper_bound=reach)[0] < reach
