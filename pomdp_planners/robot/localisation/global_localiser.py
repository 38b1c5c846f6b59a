"""This module does global localisation: it compares a scan with panoramas of the whole map."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.rays import cast_rays

DIRECTIONS = 128
SPACING = 0.25  # m between panoramas; wider on a map that would have more than MOST_PLACES
MOST_PLACES = 30_000
UNIT, FURTHEST = 0.05, 250  # m, and units
NEARER, FURTHER = 8, 12  # the most units that a beam counts for, if it is short and if it is long
CANDIDATES = 150
BATCH = 50  # places at a time, for which casting rays holds the interpreter's lock


class GlobalLocaliser:
    """This localiser proposes poses at which a scan fits the map, each with `covariance`."""

    def __init__(self, clearance: Clearance) -> None:
        grid = clearance.grid
        spacing = max(SPACING, grid.resolution * math.sqrt(grid.free.sum() / MOST_PLACES))
        raster, gaps = clearance.resample(spacing)
        self._places = raster.centres(*np.nonzero(gaps > 0.05))
        self._panoramas = np.empty((len(self._places), 2 * DIRECTIONS), np.uint8)
        angles = np.arange(DIRECTIONS) * math.tau / DIRECTIONS
        for first in range(0, len(self._places), BATCH):
            ranges = cast_rays(grid, self._places[first : first + BATCH], angles, UNIT * FURTHEST)
            self._panoramas[first : first + BATCH] = np.tile(_units(ranges), 2)
        self.covariance = np.diag([spacing / 4, spacing / 4, math.pi / DIRECTIONS]) ** 2

    def candidates(self, scan: Scan) -> Floats:
        """Return the poses (n, 3) of the base whose panoramas match the scan best."""
        valid = np.isfinite(scan.ranges) & (scan.ranges > 0)
        turns = scan.angles[valid] * DIRECTIONS / math.tau
        order = np.argsort(np.abs(turns - turns.round()))
        bins, nearest = np.unique(turns.round()[order].astype(int) % DIRECTIONS, return_index=True)
        seen = _units(scan.ranges[valid][order[nearest]]).astype(np.uint8)
        costs, shifts = np.empty((2, len(self._places)), np.int64)
        _compare(self._panoramas, bins, seen, np.empty(DIRECTIONS, np.int16), costs, shifts)
        best = np.argsort(costs, kind="stable")[:CANDIDATES]
        yaws = shifts[best] * math.tau / DIRECTIONS - scan.mount.yaw
        offsets = complex(*scan.mount[:2]) * np.exp(1j * yaws)
        x, y = self._places[best].T
        return np.column_stack([x - offsets.real, y - offsets.imag, yaws])


@lru_cache(1)
def localiser_for(clearance: Clearance) -> GlobalLocaliser:
    """Return the localiser of a map. The last one is cached, since its panoramas are costly."""
    return GlobalLocaliser(clearance)


def _units(ranges: Floats) -> Floats:
    return np.minimum(ranges / UNIT, FURTHEST).round()


@kernel
def _compare(
    panoramas: Ints, bins: Ints, seen: Ints, sums: Ints, costs: Ints, shifts: Ints
) -> None:
    """Fill in each place's least cost over the headings, and that heading."""
    for place in range(len(panoramas)):
        for shift in range(DIRECTIONS):
            sums[shift] = 0
        for beam in range(len(bins)):
            expected, measured = panoramas[place, bins[beam] :], np.int16(seen[beam])
            for shift in range(DIRECTIONS):
                excess = np.int16(measured - np.int16(expected[shift]))
                nearer = min(np.int16(-excess), np.int16(NEARER))
                sums[shift] += max(nearer, min(excess, np.int16(FURTHER)))
        best = 0
        for shift in range(DIRECTIONS):
            if sums[shift] < sums[best]:
                best = shift
        costs[place], shifts[place] = sums[best], best
