"""This module finds a bag's storage files. Its `metadata.yaml` is only a hint: people edit it."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading
from pomdp_planners.formats.yaml_files import read_yaml
from pomdp_planners.world.bags import limits
from pomdp_planners.world.bags.salvage import MCAP, SQLITE

SPLIT = re.compile(r"_\d+(?=\.\w+(\.zstd)?$)")  # the number that a recorder gives each file


class Metadata(NamedTuple):
    """This is what `metadata.yaml` claims: the names of the files, and the messages in them all."""

    files: tuple[str, ...] = ()
    messages: int | None = None


def read_metadata(folder: Path) -> Metadata:
    """Return a bag's metadata, or raise `InputError`."""
    path = folder / "metadata.yaml"
    content = read_yaml(path, limits.MAX_METADATA)
    try:
        claims = content["rosbag2_bagfile_information"]
        files = tuple(PureWindowsPath(name).name for name in claims["relative_file_paths"])
        return Metadata(files, int(claims["message_count"]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: does not give a bag's files and number of messages") from error


def head_of(path: Path) -> bytes:
    """Return the bytes by which a file's kind is told, or none if it cannot be read."""
    with suppress(InputError), reading(path) as file:
        return file.read(len(SQLITE))
    return b""


def storage_files(folder: Path, listed: tuple[str, ...]) -> list[Path]:
    """Return the files to read, in the order of recording.

    They are the listed ones and any further split of those, so that a backup beside them is left
    alone. If none of them is there, the files have been renamed, and all are taken.
    """
    for file in (files := sorted(folder.iterdir(), key=_in_order_of_splitting)):
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise InputError(f"{file}: is a pipe or a device, not a file")
    series = {_series(name) for name in listed}
    wanted = [file for file in files if _series(file.name) in series] or [
        file for file in files if head_of(file).startswith((SQLITE, MCAP, limits.ZSTD))
    ]
    # rosbag2 leaves a file that it has unpacked beside the compressed one.
    twins: dict[str, Path] = {}
    for file in wanted:
        if (name := file.name.removesuffix(".zstd")) not in twins or file.name in listed:
            twins[name] = file
    if {file.name for file in twins.values()} == set(listed):
        return [folder / name for name in dict.fromkeys(listed)]
    return list(twins.values())


def _series(name: str) -> str:
    return SPLIT.sub("_0", name).removesuffix(".zstd")


def _in_order_of_splitting(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), path.name)
