"""This module recovers messages from a storage file that was cut short, and so has no index."""

from __future__ import annotations

import heapq
import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from rosbags.rosbag2.reader import zstd

from pomdp_planners.world.bags.limits import MAX_RECORD, UNPACKERS, unpacked

SQLITE, MCAP = b"SQLite format 3\0", b"\x89MCAP0\r\n"
REORDERED = 200  # messages by which the pages of a database may be out of order
CUT_SHORT = (struct.error, IndexError, ValueError, EOFError, RecursionError)
TABLE_LEAF = 13
SCHEMA, CHANNEL, MESSAGE, CHUNK, DATA_END = 3, 4, 5, 6, 15


class Record(NamedTuple):
    """A `Record` is one serialised message, with its time of recording, topic and type."""

    nanoseconds: int
    topic: str
    kind: str
    data: bytes


def salvage(path: Path) -> Iterator[Record]:
    """Yield the messages that come before the damage."""
    with path.open("rb") as file, suppress(*CUT_SHORT):
        head = file.read(100)
        if head.startswith(MCAP):
            file.seek(len(MCAP))
            yield from _mcap_messages(file, {}, {})
        elif head.startswith(SQLITE):
            yield from _sqlite_messages(file, head)


def _mcap_messages(
    stream: IO[bytes], schemas: dict[int, str], channels: dict[int, tuple[str, str]]
) -> Iterator[Record]:
    while len(head := stream.read(9)) == 9:
        code, size = struct.unpack("<BQ", head)
        if code in (0, DATA_END) or size > MAX_RECORD:
            return
        body = stream.read(size)
        if code == CHUNK:  # even a part of one holds whole messages
            compression, end = _text(body, 28)
            yield from _mcap_messages(_unpacked(compression, body[end + 8 :]), schemas, channels)
        elif len(body) < size:
            return
        elif code == SCHEMA:
            schemas[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
        elif code == CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            channels[channel] = _text(body, 4)[0], schemas.get(schema, "")
        elif code == MESSAGE:
            channel, _, nanoseconds = struct.unpack_from("<HIQ", body)
            if channel in channels:
                yield Record(nanoseconds, *channels[channel], body[22:])


def _text(body: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + struct.unpack_from("<I", body, at)[0]
    return body[at + 4 : end].decode(), end


def _unpacked(compression: str, data: bytes) -> IO[bytes]:
    try:
        return io.BytesIO(unpacked(compression, data) if compression in UNPACKERS else data)
    except (zstd.ZstdError, RuntimeError):
        return io.BytesIO()


def _sqlite_messages(file: IO[bytes], head: bytes) -> Iterator[Record]:
    """Read the leaf pages directly, since SQLite finds no row whose tree has lost a page."""
    size = struct.unpack_from(">H", head, 16)[0]
    pages = _Pages(file, 65536 if size == 1 else size, head[20])
    topics = {
        number: (row[1], row[2])
        for number, row in pages.rows()
        if len(row) >= 4 and row[3] == "cdr"
    }
    waiting: list[Record] = []
    for _, row in pages.rows():
        if [type(value) for value in row[1:]] == [int, int, bytes] and row[1] in topics:
            heapq.heappush(waiting, Record(row[2], *topics[row[1]], row[3]))
            if len(waiting) > REORDERED:
                yield heapq.heappop(waiting)
    yield from sorted(waiting)


class _Pages:
    def __init__(self, file: IO[bytes], size: int, reserved: int) -> None:
        self._file, self._size, self._usable = file, max(size, 512), size - reserved

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        """Yield every whole row of every table, with its id."""
        for number in range(2, self._file.seek(0, io.SEEK_END) // self._size + 1):
            if (page := self._page(number))[0] == TABLE_LEAF:
                for cell in range(struct.unpack_from(">H", page, 3)[0]):
                    with suppress(struct.error, IndexError, ValueError):
                        yield self._row(page, struct.unpack_from(">H", page, 8 + 2 * cell)[0])

    def _page(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)

    def _row(self, page: bytes, at: int) -> tuple[int, list[Any]]:
        length, at = _varint(page, at)
        number, at = _varint(page, at)
        if length > MAX_RECORD:
            raise ValueError("no row is so long")
        local, most, least = length, self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if length > most:
            local = least + (length - least) % (self._usable - 4)
            local = local if local <= most else least
        payload, at = bytearray(page[at : at + local]), at + local
        while len(payload) < length:
            following = struct.unpack_from(">I", page, at)[0]
            if not following or len(page := self._page(following)) < self._size:
                raise ValueError("the row goes on beyond the file")
            payload += page[4 : self._usable]
            at = 0
        return number, _values(bytes(payload[:length]))


def _values(payload: bytes) -> list[Any]:
    end, at = _varint(payload, 0)
    values: list[Any] = []
    body = end
    while at < end:
        code, at = _varint(payload, at)
        size = (code - 12) // 2 if code >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)[code]
        raw, body = payload[body : body + size], body + size
        if code >= 12:
            values.append(raw.decode() if code % 2 else raw)
        else:
            values.append(1 if code == 9 else int.from_bytes(raw, "big", signed=True))
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9
