"""The bag that is kept here, and changed copies of it.

It is `demo --start 4.7 7.85 0.4 --goal 6.5 4.5`, written again as compressed MCAP with no map.
"""

from pathlib import Path

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from pomdp_planners.robot.readings import pose_from, seconds
from pomdp_planners.world.bags.reader import Bag, types

KEPT = Path(__file__).parent / "data" / "house_drive.mcap"
START = "--start 4.7 7.85 0.4"


def messages(path=KEPT):
    """Lists of the time of recording, the topic and the message."""
    bag = Bag(path)
    return [[r.nanoseconds, r.topic, bag.decoded(r)] for r in bag.records(bag.topics)]


def write(folder, rows, storage="sqlite3", compression="none"):
    writer = Writer(folder, version=8, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        links = {}
        for time, topic, message in sorted(rows, key=lambda row: row[0]):
            kind = message.__msgtype__
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=types())
            writer.write(links[topic], time, types().serialize_cdr(message, kind))
    return folder


def errors_of(track, path=KEPT):
    """Of rows of time, x and y, against the bag's true poses."""
    truth = np.array(
        [
            (seconds(message.header.stamp), *pose_from(message.pose.pose))
            for _, topic, message in messages(path)
            if topic == "/ground_truth"
        ]
    )
    return np.hypot(*(track[:, k] - np.interp(track[:, 0], *truth[:, [0, k]].T) for k in (1, 2)))
