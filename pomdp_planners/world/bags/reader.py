"""This module reads a bag's messages: sqlite3 or MCAP, a folder or a file, whole or cut short."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_typestore

from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.limits import MAX_DECODED, check_files, unpacked
from pomdp_planners.world.bags.salvage import Record, is_storage, salvage

logger = logging.getLogger(__name__)


class Topic(NamedTuple):
    """A `Topic` gives the message type of one of a bag's topics, and its number of messages."""

    kind: str
    messages: int


@cache
def types() -> Any:
    """Return Jazzy's message types. Those used here are the same in every release of ROS 2."""
    return get_typestore(Stores.ROS2_JAZZY)


class Bag:
    """A `Bag` is a recording that is open for reading.

    `topics` has those with a message. `damaged` says that some of the bag could not be read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path = path.parent if path.name == "metadata.yaml" else path
        self.damaged = self._salvaging = False
        if not path.exists():
            raise InputError(f"{path}: does not exist")
        if path.suffix == ".bag" and path.is_file():
            raise InputError(f"{path}: is a ROS 1 bag; convert it with rosbags-convert")
        counts: Counter[tuple[str, str]] = Counter()
        try:
            check_files(path)
            with Reader(path) as reader:
                for connection in reader.connections:
                    counts[connection.topic, connection.msgtype] += connection.msgcount
        except Exception as error:  # the library lets its parsers' own errors through
            self._salvaging = True
            counts = Counter((record.topic, record.kind) for record in self._salvaged())
            if not counts:
                raise InputError(f"{path}: is no readable ROS 2 bag: {error}") from error
            self._warn(error, f"using the {counts.total()} messages that can be read")
        self.topics = {name: Topic(kind, n) for (name, kind), n in sorted(counts.items()) if n}
        if any(log.stat().st_size for log in self._folder.glob("*.db3-wal")):
            logger.warning(f"{path}: a -wal file holds messages that the recorder never stored")

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield the serialised messages of some topics, in the order of recording."""
        last = -1
        if not self._salvaging:
            try:
                with Reader(self.path) as reader:
                    connections = [c for c in reader.connections if c.topic in topics]
                    if packed := reader.compression_mode == "message":  # unpacked here, to a limit
                        storage = reader.storage
                        storage.metadata = storage.metadata._replace(compression_mode=None)
                    for connection, last, data in reader.messages(connections):
                        message = unpacked("zstd", data) if packed else bytes(data)
                        yield Record(last, connection.topic, connection.msgtype, message)
                return
            except Exception as error:
                self._warn(error, "going on with what can be read")
        yield from (r for r in self._salvaged() if r.topic in topics and r.nanoseconds > last)

    def decoded(self, record: Record) -> Any:
        """Return the message, with the fields that it has in ROS, or None if it is garbled."""
        try:
            if len(record.data) > MAX_DECODED:
                raise InputError(f"a message is larger than {MAX_DECODED:,} bytes, the limit")
            return types().deserialize_cdr(record.data, record.kind)
        except Exception as error:
            self._warn(error, f"leaving out what is garbled, first on {record.topic}")
            return None

    @property
    def _folder(self) -> Path:
        return self.path if self.path.is_dir() else self.path.parent

    def _salvaged(self) -> Iterator[Record]:
        try:
            files = list(self.path.iterdir()) if self.path.is_dir() else [self.path]
            for file in sorted(filter(is_storage, files), key=_in_order_of_splitting):
                yield from salvage(file)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from error

    def _warn(self, error: Exception, remedy: str) -> None:
        if not self.damaged:
            self.damaged = True
            logger.warning(f"{self.path}: is truncated or damaged ({error}); {remedy}")


def _in_order_of_splitting(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), path.name)
