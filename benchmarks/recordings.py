"""The tracker on other people's recordings."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.real_maps import BAGS
from pomdp_planners.robot.localisation.global_localiser import localiser_for
from pomdp_planners.robot.localisation.replay import replay
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import robot_topics
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map

APART = 1.0  # m from the run with a start


def run(data: Path) -> None:
    columns = ["Bag", "Start", "Scans", "Right from scan", "End error, m"]
    columns += ["Ambiguous", "Lost", "Sure and elsewhere", "Scans a second"]
    print_table("Replays", columns, (row for name in BAGS for row in _replays(data, name)))


def _replays(data: Path, name: str) -> Iterator[list[object]]:
    folder, map_file, start, end = BAGS[name]
    bag, clearance, guided = Bag(data / folder), Clearance(load_map(data / map_file)), None
    localiser_for(clearance)
    for given in (start, start, None):  # the first loads the kernels
        tracker, beliefs = Tracker(clearance), list[PoseBelief]()
        if given:
            tracker.reset(Pose(*given))
        began = time.perf_counter()
        replay(bag, robot_topics(bag), tracker, beliefs.append)
        seconds, places = time.perf_counter() - began, np.array([b.pose[:2] for b in beliefs])
        if guided is None:
            guided = places
            continue
        off = np.hypot(*(places - guided[-len(places) :]).T) > APART
        statuses = np.array([belief.status for belief in beliefs])
        yield [
            name,
            "given" if given else "none",
            len(beliefs),
            "" if given else np.flatnonzero(off).max(initial=-1) + 2,
            f"{math.dist(places[-1], end):.2f}" if end else "",
            *(int(np.sum(statuses == status)) for status in ("ambiguous", "lost")),
            "" if given else int(np.sum(off & (statuses == "localised"))),
            f"{len(beliefs) / seconds:.0f}",
        ]
