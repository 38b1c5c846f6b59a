"""This module reads a bag's messages: sqlite3 or MCAP, a folder or a file, whole or cut short."""

from __future__ import annotations

import logging
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_typestore

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading
from pomdp_planners.world.bags.folder import Metadata, head_of, read_metadata, storage_files
from pomdp_planners.world.bags.limits import MAX_DECODED, ZSTD, unpack_file, unpacked
from pomdp_planners.world.bags.salvage import Record, salvage
from pomdp_planners.world.bags.storage import Counts, count_messages, read_records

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
    Topics, counts, storage and compression are all told from the storage files themselves.
    """

    def __init__(self, path: Path) -> None:
        self.path = path = path.parent if path.name == "metadata.yaml" else path
        self.damaged = False
        if not path.exists():
            raise InputError(f"{path}: does not exist")
        if path.suffix == ".bag" and path.is_file():
            raise InputError(f"{path}: is a ROS 1 bag; convert it with rosbags-convert")
        self._faults: list[Exception] = []
        self._broken: set[Path] = set()
        try:
            claimed, files = self._find_files()
            self._files = [self._plain(file) for file in files]
            counts: Counts = sum(map(self._count, self._files), Counter())
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        if claimed.messages not in (None, counts.total()):
            self._note_difference(claimed, files, counts.total())
        if self._faults and not counts:
            raise InputError(f"{path}: is no readable ROS 2 bag: {self._faults[0]}")
        if self._faults:
            self._warn(self._faults[0], f"using the {counts.total()} messages that can be read")
        self.topics = {name: Topic(kind, n) for (name, kind), n in sorted(counts.items())}
        if any(log.stat().st_size for log in self._folder.glob("*.db3-wal")):
            logger.warning(f"{path}: a -wal file holds messages that the recorder never stored")

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield the serialised messages of some topics, in the order of recording."""
        for file in self._files:
            for record in self._stored(file, topics):
                try:
                    if record.data.startswith(ZSTD):
                        record = record._replace(data=unpacked("zstd", record.data))
                except Exception as error:
                    self._warn(error, f"leaving out what is garbled, first on {record.topic}")
                else:
                    yield record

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

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="pomdp_planners_bag_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _find_files(self) -> tuple[Metadata, list[Path]]:
        claimed = Metadata()
        if not self.path.is_dir():
            with reading(self.path):  # refuses a pipe, which might never end
                return claimed, [self.path]
        try:
            claimed = read_metadata(self.path)
        except InputError as error:
            self._faults.append(error)
        return claimed, storage_files(self.path, claimed.files)

    def _plain(self, file: Path) -> Path:
        """Return a storage file, or if it is compressed a copy that lasts as long as the bag."""
        if not head_of(file).startswith(ZSTD):
            return file
        (copy := self._scratch / file.name).touch()
        try:
            unpack_file(file, copy)
        except Exception as error:
            self._faults.append(error)
        return copy

    def _count(self, file: Path) -> Counts:
        try:
            return count_messages(file)
        except Exception as error:  # the library lets its parsers' own errors through
            self._faults.append(error)
            self._broken.add(file)
            return Counter((record.topic, record.kind) for record in salvage(file))

    def _note_difference(self, claimed: Metadata, files: list[Path], found: int) -> None:
        missing = set(claimed.files) - {file.name for file in files}
        if missing and found < (claimed.messages or 0):
            self._faults.append(InputError(f"{min(missing)} is missing"))
        elif not self._faults:
            logger.warning(
                f"{self.path}: metadata.yaml counts {claimed.messages} messages; "
                f"using the {found} that are stored"
            )

    def _stored(self, file: Path, topics: Collection[str]) -> Iterator[Record]:
        last = -1
        if file not in self._broken:
            try:
                for record in read_records(file, topics):
                    last = record.nanoseconds
                    yield record
                return
            except Exception as error:
                self._warn(error, "going on with what can be read")
        try:
            yield from (r for r in salvage(file) if r.topic in topics and r.nanoseconds > last)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from error

    def _warn(self, error: Exception, remedy: str) -> None:
        if not self.damaged:
            self.damaged = True
            logger.warning(f"{self.path}: is truncated or damaged ({error}); {remedy}")
