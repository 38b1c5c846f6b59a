"""This module reads the rooms file, which names or overrides rooms, and writes their image."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

import numpy as np
from PIL import Image

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import replacing
from pomdp_planners.formats.yaml_files import check_keys, options_from, points, read_mapping
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.regions import resample
from pomdp_planners.world.room_hints import NamedRoom, RoomHints
from pomdp_planners.world.segmentation import RoomOptions


def rooms_file_for(map_path: str | Path) -> Path | None:
    """Return the `house.rooms.yaml` beside `house.yaml`, if there is one."""
    path = Path(map_path).with_suffix(".rooms.yaml")
    return path if path.is_file() else None


def room_hints_for(map_path: str | Path) -> RoomHints:
    """Read the rooms file beside a map, or return empty hints if there is none."""
    path = rooms_file_for(map_path)
    return load_room_hints(path) if path else RoomHints()


def load_room_hints(path: str | Path) -> RoomHints:
    """Read a rooms file. A fault is an `InputError` that names the file and the room."""
    path = Path(path)
    entries = read_mapping(path)
    check_keys(entries, ["rooms", *(option.name for option in fields(RoomOptions))], str(path))
    rooms = entries.pop("rooms", None) or {}
    if not isinstance(rooms, dict):
        raise InputError(f"{path}: rooms must hold lines of the form 'name: [x, y]'")
    named = tuple(_room(name, entry, f"{path}: room '{name}'") for name, entry in rooms.items())
    if "max_door_width" in entries:  # alone, it is the limit of every opening
        entries.setdefault("max_doorway_width", entries["max_door_width"])
    return RoomHints(named, options_from(RoomOptions, entries, str(path)), str(path))


def save_labels(plan: FloorPlan, grid: OccupancyGrid, path: Path) -> None:
    """Write a 16-bit PNG that lies as the map's image does, of each pixel's room from 1, or 0."""
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the rooms' image is a PNG, so its name must end in .png")
    if len(plan.rooms) >= 2**16:
        raise InputError(f"{path}: 16 bits cannot number {len(plan.rooms):,} rooms")
    labels = resample(plan.room_labels, grid, outside=-1) + 1
    with replacing(path) as file:
        Image.fromarray(labels[::-1].astype(np.uint16)).save(file, "PNG")


def _room(name: str, entry: object, where: str) -> NamedRoom:
    if not isinstance(entry, dict):
        return NamedRoom(name, points=points([entry], 1, where))
    check_keys(entry, ["points", "polygon"], where)
    if len(entry) != 1:
        raise InputError(f"{where} needs either points or a polygon")
    if "polygon" in entry:
        return NamedRoom(name, polygon=points(entry["polygon"], 3, f"{where}: polygon"))
    return NamedRoom(name, points=points(entry["points"], 1, f"{where}: points"))
