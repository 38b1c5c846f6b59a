"""Which kind of file a command was given."""

from __future__ import annotations

from argparse import Namespace

from pomdp_planners.cli.scene import open_map
from pomdp_planners.domains.navigation.policy import NavigationPolicy, SolvedMap
from pomdp_planners.errors import InputError
from pomdp_planners.formats.navigation import load_navigation
from pomdp_planners.resources import find_map
from pomdp_planners.robot.map_solver import MapSolver


def open_file(arguments: Namespace) -> MapSolver | NavigationPolicy | SolvedMap:
    path = find_map(arguments.file)
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path}: is an image; give the map's YAML file")
    if path.name.lower().endswith(".rooms.yaml"):
        raise InputError(f"{path}: is a rooms file; give its map, which reads it")
    try:
        with path.open("rb") as file:
            zipped = file.read(4) == b"PK\x03\x04"
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    return load_navigation(path) if zipped or path.suffix == ".npz" else open_map(path, arguments)
