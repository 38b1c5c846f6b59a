"""This module holds the floor on which simulated people walk, and finds smooth paths over it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.graph import MCP_Geometric

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.sim.bodies import BODY, BUMP
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import EIGHT_CONNECTED
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid

SPACING = 0.1  # m
SHOULDERS = BODY + 0.015  # m of clearance that a path needs
AT_EASE = 0.55  # m of clearance that people keep where they can
PASSING = BUMP + 0.05  # m at which they step round the robot, or round each other
NEAR_TRIP, WINDOW = 3.0, 5.0  # m from the trip: where they go, and where their paths may lead
LEAST_FLOOR = 4.0  # m^2 beside the trip; they go further afield if it has less, as in a nook
CUT_OFF = 1e4  # m of walk that stand for no way at all
SMOOTHING = 25  # rounds

Gaps = Callable[[Floats], Floats]  # from places (..., 2) to the room that others leave there


class Pavement:
    """This is the floor of a world. `places` (n, 2) are where people go.

    They are those within a short walk of `way` (m, 2), or with no way all that join the start.
    `doors` (k, 2) are the middles of the doorways among them.
    """

    def __init__(
        self, world: OccupancyGrid, start: Pose, way: Floats | None, door_frames: Floats
    ) -> None:
        self.way = way
        self._seeds = np.array([start[:2]]) if way is None else way
        self._middles = door_frames.mean(axis=1)
        self.survey(world)

    def survey(self, world: OccupancyGrid) -> None:
        """Find the floor of this world, which may have changed."""
        self.world = world
        if self.way is not None:
            cells, margin = world.to_cells(self.way), WINDOW / world.resolution
            left, top = (cells.min(axis=0) - margin).clip(0).astype(int)
            right, bottom = (cells.max(axis=0) + margin).astype(int)
            corner = world.origin.compose(Pose(left * world.resolution, top * world.resolution))
            world = replace(world, cells=world.cells[top:bottom, left:right], origin=corner)
        self.clearance = Clearance(world)
        raster, room = self.clearance.resample(SPACING)
        self._points = raster.centres(*np.indices(room.shape))
        tightness = ((AT_EASE - room) / (AT_EASE - BODY)).clip(0)
        self._costs = np.where(room >= SHOULDERS, 1 + 3 * tightness**2, np.inf)
        seeds = raster.to_cells(self._seeds).astype(int)[:, ::-1].clip(0, np.array(room.shape) - 1)
        walk = MCP_Geometric(np.where(room > 0.75 * SPACING, SPACING, np.inf)).find_costs(seeds)[0]
        parts = ndimage.label(room >= SHOULDERS, EIGHT_CONNECTED)[0]
        roomy = (parts > 0) & (np.bincount(parts.ravel())[parts] * SPACING**2 > 0.5)
        walk = np.fmin(walk, CUT_OFF + np.abs((self._points - self._seeds[0]) @ (1, 1j)))
        beyond = np.sort(walk[roomy & (walk > NEAR_TRIP / 2)])[: round(LEAST_FLOOR / SPACING**2)]
        reach = beyond.max(initial=CUT_OFF if self.way is None else NEAR_TRIP)
        self._wanted = roomy & (walk <= reach)
        self.places = self._points[self._wanted]
        near = [np.hypot(*(self.places - at).T).min(initial=1) < 0.15 for at in self._middles]
        self.doors = self._middles[np.array(near, bool)]

    def path(
        self, start: Floats, end: ArrayLike, gaps: Gaps | None, choice: float
    ) -> Floats | None:
        """Return a path (n, 2) to the place nearest to `end`, round what leaves no `gaps`.

        If that place is cut off, the path leads to the one of the others that `choice`, from 0
        to 1, picks. There is none for somebody who is hemmed in.
        """
        costs = self._costs
        if gaps:
            costs = np.where(gaps(self._points) < PASSING, np.inf, costs)
        if (first := self._first_cell(start, costs, gaps)) is None:
            return None
        parts = ndimage.label(np.isfinite(costs), EIGHT_CONNECTED)[0]
        cells = np.argwhere(self._wanted)
        last = cells[np.hypot(*(self.places - np.asarray(end)).T).argmin()] if len(cells) else first
        if parts[tuple(last)] != parts[first]:
            own = parts == parts[first]
            cells = np.argwhere(own & self._wanted if (own & self._wanted).any() else own)
            last = cells[int(choice * len(cells))]
        search = MCP_Geometric(costs)
        search.find_costs([first], [last])
        points = self._points[tuple(np.transpose(search.traceback(last)))]
        return self._smoothed(np.vstack([start, points]), gaps)

    def _first_cell(
        self, start: Floats, costs: Floats, gaps: Gaps | None
    ) -> tuple[int, int] | None:
        """Return the nearest cell that a straight step reaches, with no less room on the way."""
        cells = np.argwhere(np.isfinite(costs) & (np.abs((self._points - start) @ (1, 1j)) < 0.6))
        offsets = self._points[tuple(cells.T)] - start
        lines = start + offsets[:, None] * np.linspace(0, 1, 9)[:, None]
        room = self.clearance.of(lines)
        fit = room.min(axis=1) >= np.minimum(room[:, 0], BODY) - 1e-3
        if gaps:
            room = gaps(lines)
            fit &= room.min(axis=1) >= np.minimum(room[:, 0], BUMP)
        if not fit.any():
            return None
        row, column = cells[fit][np.hypot(*offsets[fit].T).argmin()].tolist()
        return row, column

    def _smoothed(self, points: Floats, gaps: Gaps | None) -> Floats:
        for _ in range(SMOOTHING):
            eased = (points[:-2] + 2 * points[1:-1] + points[2:]) / 4
            fit = self.clearance.of(eased) >= SHOULDERS
            if gaps:
                fit &= gaps(eased) >= PASSING
            points[1:-1][fit] = eased[fit]
        return points[np.append(True, np.diff(points, axis=0).any(axis=1))]
