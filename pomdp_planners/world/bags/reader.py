"""A bag as a stream of messages: sqlite3 or MCAP, a folder or a bare file, whole or cut short."""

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
    kind: str
    messages: int


@cache
def types() -> Any:
    """The messages that are used here are the same in every release of ROS 2."""
    return get_typestore(Stores.ROS2_JAZZY)


class Bag:
    """`topics` has those with a message. `damaged` tells that some of the bag could not be read."""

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
                for link in reader.connections:
                    counts[link.topic, link.msgtype] += link.msgcount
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
        """In the order of recording."""
        last = -1
        if not self._salvaging:
            try:
                with Reader(self.path) as reader:
                    links = [link for link in reader.connections if link.topic in topics]
                    if packed := reader.compression_mode == "message":  # unpacked here, to a limit
                        storage = reader.storage
                        storage.metadata = storage.metadata._replace(compression_mode=None)
                    for link, last, data in reader.messages(links):
                        message = unpacked("zstd", data) if packed else bytes(data)
                        yield Record(last, link.topic, link.msgtype, message)
                return
            except Exception as error:
                self._warn(error, "going on with what can be read")
        yield from (r for r in self._salvaged() if r.topic in topics and r.nanoseconds > last)

    def decoded(self, record: Record) -> Any:
        """The message, with the fields that it has in ROS; None if it is garbled."""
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
