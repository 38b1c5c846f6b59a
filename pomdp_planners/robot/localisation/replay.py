"""This module runs the tracker on a recording."""

from __future__ import annotations

from collections.abc import Callable

from pomdp_planners.errors import InputError
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.localisation.tracker_input import TrackerInput
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import RobotTopics


def replay(
    bag: Bag, topics: RobotTopics, tracker: Tracker, take: Callable[[PoseBelief], None]
) -> None:
    """Call `take` with the belief at each scan's time, from the first at which there is one."""
    inputs = TrackerInput(tracker)

    def on_scan(stamp: float) -> None:
        if belief := tracker.belief_at(stamp):
            take(belief)

    tracker.on_scan = on_scan
    for record in bag.records(topics.names):
        if (message := bag.decoded(record)) is None:
            continue
        if record.topic == topics.scan:
            inputs.scan(message)
        elif record.topic == topics.odometry:
            inputs.odometry(message)
        else:
            inputs.transforms(message)
            if topics.odometry is None:
                inputs.odometry_in(message)
    inputs.flush()
    if not tracker.scans_used or tracker.belief_at(0) is None:
        cause = inputs.fault or "none has returns, and odometry of the same time"
        cause = "the map has no free space" if tracker.scans_used else cause
        raise InputError(f"{bag.path}: no scan of {topics.scan} can be used: {cause}")
