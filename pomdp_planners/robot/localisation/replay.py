"""This module runs the tracker on a recording."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from statistics import median

from pomdp_planners.errors import InputError
from pomdp_planners.robot.clocks import behind_or_ahead
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.localisation.tracker_input import TrackerInput
from pomdp_planners.robot.readings import scan_ended
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import RobotTopics

LATE = 0.45  # s: more than one topic is ever recorded later than another
SAMPLES = 10_000


def replay(
    bag: Bag, topics: RobotTopics, tracker: Tracker, take: Callable[[PoseBelief], None]
) -> float:
    """Call `take` with the belief at each scan's time, from the first at which there is one.

    Return how far the odometry's clock is behind the laser's, by the times of recording; or 0.
    """
    inputs = TrackerInput(tracker)
    scan_ages, odometry_ages = (deque[float](maxlen=SAMPLES) for _ in range(2))

    def on_scan(stamp: float) -> None:
        if belief := tracker.belief_at(stamp):
            take(belief)

    tracker.on_scan = on_scan
    for record in bag.records(topics.names):
        if (message := bag.decoded(record)) is None:
            continue
        recorded, before = record.nanoseconds * 1e-9, tracker.now
        if record.topic == topics.scan:
            inputs.scan(message)
            scan_ages.append(recorded - scan_ended(message))
        elif record.topic == topics.odometry:
            inputs.odometry(message)
        else:
            inputs.transforms(message)
            if topics.odometry is None:
                inputs.odometry_in(message)
        if (newest := tracker.now) is not None and newest != before:
            odometry_ages.append(recorded - newest)
    inputs.flush()
    lag = median(odometry_ages) - median(scan_ages) if scan_ages and odometry_ages else 0.0
    lag = lag if abs(lag) > LATE else 0.0
    if not tracker.scans_used or tracker.belief_at(0) is None:
        cause = (
            inputs.fault or clock_fault(lag) or "none has returns, and odometry of the same time"
        )
        if tracker.scans_used:
            cause = "they see nothing to localise by, or the map has no free space"
        raise InputError(f"{bag.path}: no scan of {topics.scan} can be used: {cause}")
    return lag


def clock_fault(lag: float) -> str:
    """Return the words for what `replay` has returned, which are none for 0."""
    return f"the odometry's stamps are {behind_or_ahead(lag)} the laser's" if lag else ""
