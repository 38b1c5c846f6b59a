"""This module records serialised messages as a sqlite3 bag."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionMode, StoragePlugin, Writer
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Writer

from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.reader import types
from pomdp_planners.world.bags.storage import count_messages

MARK = "pomdp_planners"
APPLICATION, APPLICATION_AT = b"POMD", 68  # marks the database, at this byte of its header
COMMIT_NANOSECONDS = 10**9  # of the recording: the most that a kill loses
NEVER = QosTime(0, 0)
LATCHED = Qos(
    QosHistory.KEEP_LAST,
    100,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    NEVER,
    NEVER,
    QosLiveliness.AUTOMATIC,
    NEVER,
    False,
)


class _Database(Sqlite3Writer):
    """Unlike rosbags' own, this takes any path, and commits as it goes."""

    def __init__(self, path: Path, compression: CompressionMode) -> None:
        self.path = path / f"{path.name}.db3"
        self.conn = sqlite3.connect(self.path.absolute())
        self.conn.executescript(
            "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;"
            f"PRAGMA application_id = 0x{APPLICATION.hex()}; {self.SQLITE_SCHEMA}"
        )
        self.cursor, self._committed = self.conn.cursor(), -math.inf

    def write(self, connection: Any, timestamp: int, data: bytes | memoryview) -> None:
        super().write(connection, timestamp, data)
        if abs(timestamp - self._committed) >= COMMIT_NANOSECONDS:
            self.conn.commit()
            self._committed = timestamp


class BagWriter(ExitStack):
    """This context writes a bag, and closes it whatever ends the context, Ctrl-C included.

    It replaces one that it wrote itself, even if it was killed meanwhile, and nothing else.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        with self._writing():
            if folder.exists():
                if not _is_ours(folder):
                    raise InputError(f"{folder}: holds other files; move it, or write elsewhere")
                for file in sorted(folder.iterdir(), key=lambda file: file.name == "metadata.yaml"):
                    file.unlink()
                folder.rmdir()
            self._writer = Writer(folder, version=8)
            self._writer.STORAGE_PLUGINS = {StoragePlugin.SQLITE3: _Database}
            self._writer.open()
        self.callback(self._writing()(self._writer.close))
        self._writer.set_custom_data("recorded_by", MARK)
        self._connections: dict[str, Any] = {}

    def add_topic(self, topic: str, kind: str, *, latched: bool = False) -> None:
        """Declare a topic before its first message. A `latched` one is transient-local."""
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=types(), offered_qos_profiles=[LATCHED] if latched else []
        )

    def write(self, topic: str, seconds: float, data: bytes) -> None:
        """Record a message that is already serialised as CDR."""
        with self._writing():
            self._writer.write(self._connections[topic], round(seconds * 1e9), data)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"{self._folder}: cannot be written: {cause}") from error


def _is_ours(folder: Path) -> bool:
    """Say whether a folder holds only a bag of ours, whole or not, or one with no message."""
    metadata, database = folder / "metadata.yaml", folder / f"{folder.name}.db3"
    files = set(folder.iterdir())
    own = {metadata, database, folder / "metadata.yaml.tmp"}
    if not (files <= own and all(file.is_file() for file in files)):
        return False
    if metadata in files:
        return MARK.encode() in metadata.read_bytes()
    if database not in files:
        return True
    with database.open("rb") as file:
        head = file.read(APPLICATION_AT + len(APPLICATION))
    with suppress(InputError, sqlite3.Error):
        return not head or head.endswith(APPLICATION) or not count_messages(database).total()
    return False
