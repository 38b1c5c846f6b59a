"""This module is the command `check` for a bag."""

from __future__ import annotations

from pathlib import Path

from pomdp_planners.cli.report import Answer
from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import robot_topics


def describe_bag(path: Path) -> Answer:
    """Read a whole bag, and report its topics, its duration and whether `replay` can use it."""
    bag, first, last, count = Bag(path), 0, 0, 0
    for count, record in enumerate(bag.records(bag.topics), 1):
        first, last = first if count > 1 else record.nanoseconds, record.nanoseconds
    try:
        topics = robot_topics(bag)
        verdict = f"replay would use {', '.join(topics.names)}."
    except InputError as error:
        topics, verdict = None, f"replay would refuse it: {error}"
    data = {
        "kind": "bag",
        "messages": count,
        "duration": (last - first) * 1e-9,
        "topics": {name: {"type": kind, "messages": n} for name, (kind, n) in bag.topics.items()},
        "scan_topic": topics and topics.scan,
        "odom_topic": topics and topics.odometry,
        "damaged": bag.damaged,
    }
    rows = [f"  {name}: {n} of {kind}" for name, (kind, n) in bag.topics.items()]
    kind = "damaged bag" if bag.damaged else "bag"
    top = f"A {kind} of {count} messages over {data['duration']:.1f} s."
    return Answer(data, "\n".join([top, *rows, verdict]))
