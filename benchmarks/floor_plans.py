"""Seeded floor plans with their true rooms: furnished homes and offices, and a warehouse.

A model wrote the generator, so the truth is model-labelled. Lengths are in cells of 5 cm.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

RESOLUTION = 0.05
Box = tuple[int, int, int, int]  # bottom, top, left, right
BED, SOFA, CUPBOARD, COUNTER, DESK = (40, 30), (18, 40), (10, 24), (12, 44), (15, 30)


class Plan(NamedTuple):
    """A map, and each cell's true room from 1. Walls and doorways are in none."""

    grid: OccupancyGrid
    truth: Ints


class Drawing:
    """A building that is drawn square: rooms first, then doors, then furniture."""

    def __init__(self, rng: np.random.Generator, height: int, width: int) -> None:
        self.rng, self.wall = rng, int(rng.integers(2, 6))
        self.truth = np.zeros((height + self.wall, width + self.wall), np.int32)
        self.free = np.zeros(self.truth.shape, bool)
        self.taken = np.zeros(self.truth.shape, bool)  # by furniture, or by the way to a door
        self.rooms: list[Box] = []

    def room(self, box: Box, number: int = 0) -> None:
        """Clear a box, less its lower and left walls. One with a `number` is a corridor's part."""
        bottom, top, left, right = box[0] + self.wall, box[1], box[2] + self.wall, box[3]
        if not number:
            self.rooms.append((bottom, top, left, right))
        self.free[bottom:top, left:right] = True
        self.truth[bottom:top, left:right] = number or len(self.rooms) + 1

    def door(self, line: int, low: int, high: int, width: int, *, upright: bool = False) -> None:
        """Open the wall at row `line`, or at that column if `upright`, between low and high."""
        start = self.rng.integers(low + self.wall + 1, high - width)
        free, taken = (self.free.T, self.taken.T) if upright else (self.free, self.taken)
        free[line : line + self.wall, start : start + width] = True
        taken[line - 18 : line + self.wall + 18, max(start - 2, 0) : start + width + 2] = True

    def row(self, box: Box, line: int, widths: tuple[int, int], doors: tuple[int, int]) -> None:
        """Cut a box into rooms side by side, each with a door in the wall at `line`."""
        bottom, top, left, right = box
        count = max(1, round((right - left) / self.rng.uniform(*widths)))
        cuts = np.linspace(left, right, count + 1).astype(int)
        cuts[1:-1] += self.rng.integers(-8, 9, count - 1)
        for low, high in pairwise(cuts.tolist()):
            self.room((bottom, top, low, high))
            self.door(line, low, high, min(self.rng.integers(*doors), (high - low) // 2))
            if low > left and self.rng.random() < 0.2:
                self.door(low, bottom, top, 17, upright=True)

    def put(self, room: Box, size: tuple[int, int], *, against: bool, legs: bool = False) -> None:
        """Place a thing where there is space: against a wall or not, solid or as legs."""
        for _ in range(10):
            turned = int(self.rng.integers(2))
            height, width = size[::-1] if turned else size
            slack = np.array([room[1] - room[0] - height, room[3] - room[2] - width])
            if slack.min() < 16:
                continue
            shares = self.rng.uniform(0.25, 0.75, 2)
            if against:
                shares = self.rng.random(2)
                shares[turned] = self.rng.integers(2)
            row, column = (shares * slack).astype(int) + room[::2]
            box = np.s_[row : row + height, column : column + width]
            if not self.taken[box].any():
                self.taken[max(row - 12, 0) : row + height + 12][
                    :, max(column - 12, 0) : column + width + 12
                ] = True
                rows, columns = np.ogrid[:height, :width]
                self.free[box] = legs & ((rows % 9 > 1) | (columns % 9 > 1))
                return

    def mapped(self, *, slam: bool) -> Plan:
        """Return the map. With `slam` it is turned, sheared and bent, and has ragged walls."""
        free, truth, rng = np.pad(self.free, 4), np.pad(self.truth, 4), self.rng
        if slam:
            turn, shear = rng.uniform(-0.6, 0.6), rng.uniform(-0.12, 0.12)
            matrix = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
            matrix = np.array([[1, shear], [0, 1]]) @ matrix
            shape = (np.abs(np.linalg.inv(matrix)) @ free.shape).astype(int) + 8
            places = np.tensordot(matrix, np.indices(shape.tolist()) - shape[:, None, None] / 2, 1)
            places += 2 * np.sin(places[::-1] / 60) + np.array(free.shape)[:, None, None] / 2
            free, truth = (ndimage.map_coordinates(n, places, order=0) for n in (free, truth))
            edge = ndimage.binary_dilation(~free) & free
            free &= rng.random(shape) > np.where(edge, 0.3, 0.0005)
        seen = ndimage.binary_dilation(free, iterations=2)
        cells = np.select([free, seen], [FREE, OCCUPIED], UNKNOWN)
        return Plan(OccupancyGrid(cells, RESOLUTION, Pose()), truth)


def home(seed: int) -> Plan:
    """A living room, and a narrow hall with rooms on both sides. Odd seeds look as SLAM's maps."""
    rng = np.random.default_rng([0, seed])
    living, width = int(rng.integers(85, 130)), int(rng.integers(260, 340))
    south, north, height = np.cumsum(rng.integers((60, 26, 60), (90, 38, 90))).tolist()
    drawing = Drawing(rng, height, width)
    drawing.room((south, north, living, width), 1)
    drawing.room((0, height, 0, living))
    drawing.door(living, south, north, 17, upright=True)
    drawing.row((0, south, living, width), south, (55, 95), (15, 20))
    drawing.row((north, height, living, width), north, (55, 95), (15, 20))
    for size in (SOFA, COUNTER, CUPBOARD):
        drawing.put(drawing.rooms[0], size, against=True)
    drawing.put(drawing.rooms[0], SOFA, against=False)
    drawing.put(drawing.rooms[0], (20, 29), against=False, legs=True)
    for room in drawing.rooms[1:]:
        drawing.put(room, (BED, BED, COUNTER, DESK)[rng.integers(4)], against=True)
        drawing.put(room, CUPBOARD, against=True)
        drawing.put(room, (11, 11), against=False, legs=True)
    return drawing.mapped(slam=bool(seed % 2))


def office(seed: int) -> Plan:
    """Offices along two corridors that cross, and a hall. Odd seeds look as SLAM's maps."""
    rng = np.random.default_rng([1, seed])
    south, north, height = np.cumsum(rng.integers((80, 28, 80), (130, 56, 130))).tolist()
    west, east, end, width = np.cumsum(rng.integers((140, 28, 140, 120), (300, 56, 300, 200)))
    drawing = Drawing(rng, height, width)
    drawing.room((south, north, 0, end), 1)
    drawing.room((0, height, west, east), 1)
    drawing.room((0, height, end, width))
    drawing.door(end, south, north, min(north - south - 10, 36), upright=True)
    for left, right in ((0, west), (east, end)):
        drawing.row((0, south, left, right), south, (60, 130), (16, 34))
        drawing.row((north, height, left, right), north, (60, 130), (16, 34))
    for room in drawing.rooms:
        for _ in range((room[1] - room[0]) * (room[3] - room[2]) // 5000 + 1):
            drawing.put(room, CUPBOARD, against=True)
            drawing.put(room, DESK, against=rng.random() < 0.6)
            drawing.put(room, (20, 38), against=False, legs=True)
    for _ in range(3):  # bins and printers in the corridor
        drawing.put((south + drawing.wall, north, drawing.wall, end), (8, 12), against=True)
    return drawing.mapped(slam=bool(seed % 2))


def warehouse(side: float = 125.0) -> OccupancyGrid:
    """A square hall of `side` metres, with racks of 1.2 by 20 m between aisles of 3 m."""
    y, x = (np.arange(round(side / RESOLUTION)) * RESOLUTION,) * 2
    inside = (x > 0.2) & (x < side - 0.2)
    racks = ((y % 4.2 > 3) & (y < side - 3))[:, None] & ((x % 24 > 4) & (x < side - 4))
    free = inside[:, None] & inside & ~racks
    return OccupancyGrid(np.where(free, np.int8(FREE), np.int8(OCCUPIED)), RESOLUTION, Pose())
