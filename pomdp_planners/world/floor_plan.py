"""This module makes a map's floor plan: rooms and doors for the user, and pieces for the solver."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.world.drivable import EIGHT_CONNECTED, DrivableSpace
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid, Raster
from pomdp_planners.world.pieces import cut_into_pieces
from pomdp_planners.world.regions import contacts, resample, run_ends
from pomdp_planners.world.room_hints import Point as Point
from pomdp_planners.world.room_hints import RoomHints as RoomHints
from pomdp_planners.world.room_hints import apply_hints
from pomdp_planners.world.segmentation import segment, without_pockets

SAMPLES = 4000  # of a room's cells are enough to choose its centre from


@dataclass(frozen=True)
class Room:
    """A `Room` is what a user sees and names, however large. Its `centre` lies in it."""

    name: str
    centre: Point
    area: float


@dataclass(frozen=True)
class Door:
    """A `Door` is an opening between two rooms, which are given by their indices."""

    rooms: tuple[int, int]
    ends: tuple[Point, Point]


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """A `FloorPlan` is a map's rooms and doors, and the pieces that the solver cuts the rooms into.

    `labels` has each drivable cell's piece, on the drivable raster. A piece is connected, lies in
    one room, and is bounded in area and length. `room_labels` has each of the map's cells' room, up
    to the walls and whether or not the robot can get there. Both hold an index, or -1.
    """

    labels: Raster
    room_labels: Raster
    rooms: tuple[Room, ...]
    doors: tuple[Door, ...]

    def room_at(self, x: float, y: float) -> Room | None:
        """Return the room that holds a world point, or None if it is in none."""
        index = int(self.room_labels.at((x, y), outside=-1))
        return self.rooms[index] if index >= 0 else None


def find_rooms(space: DrivableSpace, hints: RoomHints | None = None) -> FloorPlan:
    """Return the map's rooms, with the doors that the robot fits through and the pieces.

    Rooms are numbered along the map's rows by their first drivable cell; those with none come last.
    """
    hints = hints or RoomHints()
    free = _free_space(space.grid)
    spaces, is_room = segment(free.cells > 0, free.resolution, hints.options)
    spaces, is_room = apply_hints(spaces, is_room, free, hints)
    floor = replace(free, cells=without_pockets(spaces, is_room, free.resolution))
    drivable = resample(floor, space.raster, outside=0) * space.mask

    met = np.concatenate([cells.flat[run_ends(cells)[0]] for cells in (drivable, floor.cells)])
    order = met[np.sort(np.unique(met, return_index=True)[1])]
    numbers = np.zeros(len(is_room), np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    floor, drivable = replace(floor, cells=numbers[floor.cells]), numbers[drivable]
    del spaces  # a large floor's rasters are tens of megabytes each

    rooms, boxes = [], ndimage.find_objects(floor.cells) if len(order) else []
    for number, (found, box) in enumerate(zip(order, boxes, strict=True), 1):
        name = hints.rooms[found - 1].name if found <= len(hints.rooms) else f"room {number}"
        inside = floor.cells[box] == number
        area = round(float(free.cells[box][inside].sum()) * free.resolution**2, 2)
        rooms.append(Room(name, _centre(inside, box, floor, space), area))
    pieces = cut_into_pieces(replace(space.raster, cells=drivable), hints.options)
    return FloorPlan(
        labels=replace(space.raster, cells=pieces - 1),
        room_labels=replace(floor, cells=floor.cells - 1),
        rooms=tuple(rooms),
        doors=_find_doors(drivable, space),
    )


def _free_space(grid: OccupancyGrid) -> Raster:
    """Return the map's free cells, cropped to them and a solid edge."""
    (rows, columns), *_ = ndimage.find_objects(grid.free.view(np.int8)) or [np.s_[0:1, 0:1]]
    corner = Pose(*((axis.start - 1) * grid.resolution for axis in (columns, rows)))
    cells = np.pad(grid.free[rows, columns], 1).view(np.int8)
    return Raster(cells, grid.resolution, grid.origin.compose(corner))


def _centre(inside: Mask, box: tuple[slice, slice], floor: Raster, space: DrivableSpace) -> Point:
    """Return a point of a room that is well clear of obstacles, and near to its centroid."""
    cells = np.flatnonzero(inside)
    rows, columns = np.unravel_index(cells[:: math.ceil(len(cells) / SAMPLES)], inside.shape)
    points = floor.centres(rows + box[0].start, columns + box[1].start)
    clearance = space.clearance.of(points)
    most = clearance.max()
    clear = points[clearance >= min(most, max(0.7 * most, space.robot.clearance))]
    return _point(clear[np.hypot(*(clear - points.mean(axis=0)).T).argmin()])


def _find_doors(rooms: Ints, space: DrivableSpace) -> tuple[Door, ...]:
    first, second = contacts(rooms)
    cells = np.concatenate([first, second])
    pairs = np.tile(np.sort([rooms.flat[first], rooms.flat[second]], axis=0), 2)
    doors = []
    for a, b in np.unique(pairs, axis=1).T.tolist():
        rows, columns = np.unravel_index(cells[(pairs[0] == a) & (pairs[1] == b)], rooms.shape)
        local = (rows - rows.min(), columns - columns.min())
        border = np.zeros([axis.max() + 1 for axis in local], bool)
        border[local] = True
        opening = ndimage.label(border, EIGHT_CONNECTED)[0][local]
        for number in np.unique(opening):
            points = space.raster.centres(rows[opening == number], columns[opening == number])
            doors.append(Door((a - 1, b - 1), _door_ends(points, space)))
    return tuple(doors)


def _door_ends(border: Floats, space: DrivableSpace) -> tuple[Point, Point]:
    """Return the ends of the line through a border's points, extended towards the walls."""
    centre = border.mean(axis=0)
    if np.ptp(border, axis=0).max() > 4 * space.raster.resolution:
        axis = np.linalg.svd(border - centre, full_matrices=False)[2][0]
    else:  # too short to have a direction: span the gap where it is narrowest
        angles = np.arange(16) * np.pi / 16
        axes = np.column_stack([np.cos(angles), np.sin(angles)])
        probes = centre + np.array([1, -1])[:, None, None] * axes * space.robot.clearance
        axis = axes[space.clearance.of(probes).sum(axis=0).argmin()]
    along = (border - centre) @ axis
    ends = centre + np.outer([along.min(), along.max()], axis)
    gaps = space.clearance.of(ends)
    gaps[gaps > 1.5 * space.robot.clearance] = 0  # this end meets another door, not a wall
    return _point(ends[0] - gaps[0] * axis), _point(ends[1] + gaps[1] * axis)


def _point(point: Floats) -> Point:
    return round(float(point[0]), 3), round(float(point[1]), 3)
