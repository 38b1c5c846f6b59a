"""This module finds a map's rooms and doors, and lets the user name or override them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage
from skimage.draw import polygon2mask

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.world.drivable import EIGHT_CONNECTED, DrivableSpace
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.regions import absorb_small, connected, contacts, flood
from pomdp_planners.world.segmentation import RoomOptions, cut_overlarge, segment

Point = tuple[float, float]


@dataclass(frozen=True)
class NamedRoom:
    """A `NamedRoom` is a room as the user gives it: by points that lie in it, or by its outline."""

    name: str
    points: tuple[Point, ...] = ()
    polygon: tuple[Point, ...] = ()


@dataclass(frozen=True)
class RoomHints:
    """`RoomHints` hold the content of a rooms file, which `source` names in messages."""

    rooms: tuple[NamedRoom, ...] = ()
    options: RoomOptions = field(default_factory=RoomOptions)
    source: str = field(default="the room hints", repr=False)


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

    `labels` has each cell's piece and `room_labels` its room, as an index or -1. A piece lies in
    one room, is bounded in area and length, and its drivable cells are connected.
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
    """Split the drivable space into rooms, each of which the robot can cross without leaving it."""
    hints = hints or RoomHints()
    raster, options = space.raster, hints.options
    if not space.mask.any():
        nothing = replace(raster, cells=np.full(space.mask.shape, -1, np.int32))
        return FloorPlan(nothing, nothing, (), ())
    rooms, owner = _apply_hints(segment(space, options), space, hints)
    rooms = _without_pockets(rooms, owner, options.min_room_area / raster.resolution**2)
    pieces = cut_overlarge(rooms, raster.resolution, options)
    room_of_piece = np.zeros(pieces.max() + 1, np.int32)
    room_of_piece[pieces] = rooms
    pieces = flood(pieces, raster.cells > 0)
    floor = room_of_piece[pieces]
    areas = np.bincount(floor.ravel()) * raster.resolution**2
    described = []
    for number, box in enumerate(ndimage.find_objects(rooms), 1):
        inside = rooms[box] == number
        named = np.bincount(owner[box][inside]).argmax()
        name = hints.rooms[named - 1].name if named else f"room {number}"
        depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
        deep = np.argwhere(depth >= 0.7 * depth.max())
        row, column = deep[np.hypot(*(deep - np.argwhere(inside).mean(axis=0)).T).argmin()]
        centre = raster.centres(row + box[0].start, column + box[1].start)
        described.append(Room(name, _point(centre), round(float(areas[number]), 2)))
    labels, room_labels = (replace(raster, cells=n.astype(np.int32) - 1) for n in (pieces, floor))
    return FloorPlan(labels, room_labels, tuple(described), _find_doors(rooms, space))


def _apply_hints(rooms: Ints, space: DrivableSpace, hints: RoomHints) -> tuple[Ints, Ints]:
    """Return the rooms as the user wants them, and each cell's place in `hints.rooms`, from 1."""
    raster = space.raster
    seeds, owner = np.zeros_like(rooms), np.zeros_like(rooms)
    if not hints.rooms:
        return rooms, owner
    nearest = ndimage.distance_transform_edt(
        ~space.mask, return_distances=False, return_indices=True
    )
    for number, room in enumerate(hints.rooms, 1):
        for point in room.points:
            if not raster.at(point, outside=0):
                raise InputError(
                    f"{hints.source}: {list(point)} of '{room.name}' is not free space"
                )
            column, row = raster.to_cells(point).astype(int)
            seeds[tuple(nearest[:, row, column])] = number
    for found in np.unique(rooms[seeds > 0]):
        owner = owner + flood(seeds * (rooms == found), rooms == found)
    for number, room in enumerate(hints.rooms, 1):
        if room.polygon:
            outline = raster.to_cells(room.polygon)[:, ::-1] - 0.5
            owner[polygon2mask(rooms.shape, outline) & space.mask] = number
    for number, room in enumerate(hints.rooms, 1):
        if not (owner == number).any():
            raise InputError(f"{hints.source}: '{room.name}' has no drivable space of its own")
    rooms = connected(np.where(owner > 0, rooms.max() + owner, rooms))
    smallest = hints.options.min_room_area / raster.resolution**2
    numbers = range(1, len(hints.rooms) + 1)
    main_pieces = np.array([np.bincount(rooms[owner == number]).argmax() for number in numbers])
    return connected(absorb_small(rooms, smallest, keep=main_pieces)), owner


def _without_pockets(rooms: Ints, owner: Ints, smallest: float) -> Ints:
    """Drop the small, unnamed spaces that lead nowhere, unless the map has nothing larger."""
    sizes = np.bincount(rooms.ravel())
    keep = sizes >= min(smallest, sizes[1:].max())
    keep[rooms[owner > 0]] = True
    for side in contacts(rooms):
        keep[rooms.flat[side]] = True
    return connected(rooms * keep[rooms])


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
