"""This module reads the rooms file, which names a map's rooms or overrides how they are found."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

from pomdp_planners.errors import InputError
from pomdp_planners.formats.yaml_files import check_keys, options_from, points, read_mapping
from pomdp_planners.world.floor_plan import NamedRoom, RoomHints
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
    return RoomHints(named, options_from(RoomOptions, entries, str(path)), str(path))


def _room(name: str, entry: object, where: str) -> NamedRoom:
    if not isinstance(entry, dict):
        return NamedRoom(name, points=points([entry], 1, where))
    check_keys(entry, ["points", "polygon"], where)
    if len(entry) != 1:
        raise InputError(f"{where} needs either points or a polygon")
    if "polygon" in entry:
        return NamedRoom(name, polygon=points(entry["polygon"], 3, f"{where}: polygon"))
    return NamedRoom(name, points=points(entry["points"], 1, f"{where}: points"))
