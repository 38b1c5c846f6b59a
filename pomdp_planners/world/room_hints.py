"""This module holds what the user says of a map's rooms, and applies it to those found."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from skimage.draw import polygon2mask

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Ints, Mask
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.regions import absorb_small, connected, flood
from pomdp_planners.world.segmentation import RoomOptions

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


def apply_hints(spaces: Ints, is_room: Mask, free: Raster, hints: RoomHints) -> tuple[Ints, Mask]:
    """Return `segment`'s spaces as the user wants them. The first are `hints.rooms`, in order."""
    if not hints.rooms:
        return spaces, is_room
    seeds, owner = np.zeros_like(spaces), np.zeros_like(spaces)
    for number, room in enumerate(hints.rooms, 1):
        for point in room.points:
            if not free.at(point, outside=0):
                raise InputError(
                    f"{hints.source}: {list(point)} of '{room.name}' is not free space"
                )
            column, row = free.to_cells(point).astype(int)
            seeds[row, column] = number
    boxes, numbers = ndimage.find_objects(spaces), seeds[seeds > 0]
    for space in np.unique(holders := spaces[seeds > 0]):
        box, claims = boxes[space - 1], np.unique(numbers[holders == space])
        inside = spaces[box] == space
        owner[box] += inside * claims[0] if len(claims) == 1 else flood(seeds[box] * inside, inside)
    for number, room in enumerate(hints.rooms, 1):
        if room.polygon:
            outline = free.to_cells(room.polygon)[:, ::-1] - 0.5
            owner[polygon2mask(spaces.shape, outline) & (spaces > 0)] = number
    sizes = np.bincount(owner[free.cells > 0], minlength=len(hints.rooms) + 1)
    for room, size in zip(hints.rooms, sizes[1:], strict=True):
        if not size:
            raise InputError(f"{hints.source}: '{room.name}' has no drivable space of its own")
    named = len(hints.rooms)
    spaces = np.where((owner > 0) | (spaces == 0), owner, spaces + named)
    is_room = np.concatenate([[False], np.ones(named, bool), is_room[1:]])
    if not any(room.polygon for room in hints.rooms):
        return spaces, is_room
    smallest = hints.options.min_room_area / free.resolution**2
    return _without_scraps(spaces, is_room, seeds, named, smallest)


def _without_scraps(
    spaces: Ints, is_room: Mask, seeds: Ints, named: int, smallest: float
) -> tuple[Ints, Mask]:
    """Give away the scraps that outlines have cut off, and make rooms of the larger remainders."""
    parts = connected(spaces)
    sizes = np.bincount(parts.ravel())
    space = np.zeros(len(sizes), np.int32)
    space[parts] = spaces
    keep = np.array([(sizes * (space == n)).argmax() for n in range(1, named + 1)])
    keep = np.append(keep, parts[seeds > 0])
    numbers = np.where(space > named, np.arange(len(sizes)) + named, space).astype(np.int32)
    parts = absorb_small(parts, smallest, keep)
    large = np.bincount(parts.ravel(), minlength=len(sizes)) >= smallest
    is_kept = np.concatenate([is_room[: named + 1], (is_room[space] & large)[1:]])
    return numbers[parts], is_kept
