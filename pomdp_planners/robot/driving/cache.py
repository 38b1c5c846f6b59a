"""This module keeps solved maps on disk, in a folder whose size is bounded."""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import fingerprint
from pomdp_planners.robot.driving.policy import SolvedMap
from pomdp_planners.robot.driving.storage import load_navigation, save_navigation
from pomdp_planners.world.grid import OccupancyGrid

logger = logging.getLogger(__name__)

MAX_BYTES = 1_000_000_000
OURS = f"{'[0-9a-f]' * 32}.npz"  # the folder is the user's choice, and may hold other files


class MapCache:
    """This is one map's place in a cache. `settings` are all else that its subtasks depend on."""

    def __init__(self, folder: Path, grid: OccupancyGrid, settings: tuple[object, ...]) -> None:
        self._map = grid.fingerprint
        self._file = folder / f"{fingerprint(self._map, *settings)}.npz"

    def load(self) -> SolvedMap | None:
        """Return what was solved before, if anything. A damaged file only warns."""
        if not (file := self._file).exists():
            return None
        try:
            cached = load_navigation(file)
        except InputError as error:
            logger.warning(f"{error}; solving again")
            return None
        with suppress(OSError):
            file.touch()
        if isinstance(cached, SolvedMap) and cached.grid.fingerprint == self._map:
            return cached
        return None

    def save(self, solved: SolvedMap) -> None:
        """Write the file, and delete the least lately used ones while there is too much."""
        save_navigation(solved, self._file)
        with suppress(OSError):  # another process may be doing the same
            files = {file: file.stat() for file in self._file.parent.glob(OURS)}
            total = sum(status.st_size for status in files.values())
            for file in sorted(files, key=lambda file: files[file].st_mtime)[:-1]:
                if total > MAX_BYTES:
                    file.unlink()
                    total -= files[file].st_size
