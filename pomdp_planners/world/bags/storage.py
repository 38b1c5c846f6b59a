"""This module reads one whole storage file by its index, and ignores its QoS and definitions."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import storage_mcap

from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.folder import head_of
from pomdp_planners.world.bags.salvage import MCAP, SQLITE, Record

Counts = Counter[tuple[str, str]]  # of messages, by topic and type
TOPICS = "SELECT id, name, type FROM topics WHERE serialization_format = 'cdr'"


def count_messages(path: Path) -> Counts:
    """Return how many messages each topic has, if it is serialised as CDR."""
    counts: Counts = Counter()
    if head_of(path).startswith(MCAP):
        with _mcap(path) as reader:
            for channel in _channels(reader):
                counts[channel.topic, channel.msgtype] += channel.msgcount
        return counts
    with _database(path) as database:
        totals = dict(database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        for number, topic, kind in database.execute(TOPICS):
            counts[topic, kind] += totals.get(number, 0)
    return counts


def read_records(path: Path, topics: Collection[str]) -> Iterator[Record]:
    """Yield the messages of some topics, in the order of recording."""
    if head_of(path).startswith(MCAP):
        with _mcap(path) as reader:
            channels = [channel for channel in _channels(reader) if channel.topic in topics]
            for channel, nanoseconds, data in reader.messages(channels):
                yield Record(nanoseconds, channel.topic, channel.msgtype, bytes(data))
        return
    with _database(path) as database:
        wanted = {row[0]: row[1:] for row in database.execute(TOPICS) if row[1] in topics}
        query = "SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({}) ORDER BY 2"
        rows = database.execute(query.format(",".join("?" * len(wanted))), list(wanted))
        for number, nanoseconds, data in rows:
            yield Record(nanoseconds, wanted[number][0], wanted[number][1], bytes(data))


def _database(path: Path) -> closing[sqlite3.Connection]:
    """Open it ourselves: rosbags does not escape its URI, and refuses an `unknown` definition."""
    if not head_of(path).startswith(SQLITE):
        raise InputError(f"{path.name} is neither an SQLite database nor an MCAP file")
    return closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True))


def _mcap(path: Path) -> closing[Any]:
    reader = storage_mcap.McapReader(path)
    reader.open()
    return closing(reader)


def _channels(reader: Any) -> list[Any]:
    return [each for each in reader.connections if each.ext.serialization_format == "cdr"]


def _lenient(parse: Callable[[Any], Any], nothing: Any) -> Callable[[Any], Any]:
    def parse_or_skip(given: Any) -> Any:
        try:
            return parse(given)
        except Exception:  # the library lets its parsers' own errors through
            return parse(nothing)

    return parse_or_skip


# rosbags refuses a whole file for one of these that it cannot parse, though no message needs them.
# Jazzy gives an action's feedback a definition whose encoding is `unknown`.
vars(storage_mcap).update(
    get_msgdef=_lenient(storage_mcap.get_msgdef, None), get_qos=_lenient(storage_mcap.get_qos, b"")
)
