"""This module records serialised messages as a sqlite3 bag."""

from __future__ import annotations

from contextlib import ExitStack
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
from rosbags.rosbag2 import Writer

from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.reader import types

MARK = "pomdp_planners"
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


class BagWriter(ExitStack):
    """This context writes a bag. It replaces one that it wrote itself, and nothing else."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        metadata = folder / "metadata.yaml"
        own = [metadata, folder / f"{folder.name}.db3"]
        try:
            if folder.exists():
                ours = metadata.is_file() and MARK.encode() in metadata.read_bytes()
                if (files := set(folder.iterdir())) and not (ours and files <= set(own)):
                    raise InputError(f"{folder}: holds other files; move it, or write elsewhere")
                for file in files:
                    file.unlink()
                folder.rmdir()
            self._writer = self.enter_context(Writer(folder, version=8))
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from error
        self._writer.set_custom_data("recorded_by", MARK)
        self._connections: dict[str, Any] = {}

    def add_topic(self, topic: str, kind: str, *, latched: bool = False) -> None:
        """Declare a topic before its first message. A `latched` one is transient-local."""
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=types(), offered_qos_profiles=[LATCHED] if latched else []
        )

    def write(self, topic: str, seconds: float, data: bytes) -> None:
        """Record a message that is already serialised as CDR."""
        self._writer.write(self._connections[topic], round(seconds * 1e9), data)
