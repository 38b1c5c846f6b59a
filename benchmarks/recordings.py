"""The tracker on other people's recordings, and against a particle filter."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.particles import ParticleFilter
from benchmarks.real_maps import BAGS
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.localisation.global_localiser import localiser_for
from pomdp_planners.robot.localisation.replay import replay
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.signals import PoseBelief, Scan
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import robot_topics
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map

RIVALS = ((0.2, False), (0.01, False), (0.2, True), (0.02, True))  # Nav2's defaults come first
REPEATS = 3
APART = 1.0  # m from the run with a start


class _Listener(Tracker):
    """Keeps the scans, each with the odometry of its time."""

    def __init__(self, clearance: Clearance) -> None:
        super().__init__(clearance)
        self.heard: list[tuple[Pose, Scan]] = []

    def _correct(self, scan: Scan, clearance: Clearance) -> None:
        self.heard.append((self._odometry.at(scan.stamp), scan))
        super()._correct(scan, clearance)


def run(data: Path) -> None:
    columns = ["Bag", "Start", "Scans", "Right from scan", "End error, m"]
    columns += ["Ambiguous", "Lost", "Sure and elsewhere", "Scans a second"]
    print_table("Replays", columns, (row for name in BAGS for row in _replays(data, name)))
    columns = ["Filter", "Median error, m", "95th percentile", "Most", "ms a scan"]
    print_table("intel_lab, from its first pose", columns, _race(data))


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


def _race(data: Path) -> Iterator[list[object]]:
    folder, map_file, start, _ = BAGS["intel_lab"]
    reference = np.loadtxt(data / folder / "../reference.csv", delimiter=",", skiprows=1)
    bag, listener = Bag(data / folder), _Listener(clearance := Clearance(load_map(data / map_file)))
    replay(bag, robot_topics(bag), listener, lambda _: None)

    def ours(_: int) -> tuple[float, Floats]:
        tracker, poses = Tracker(clearance), []
        tracker.reset(Pose(*start))
        began = time.perf_counter()
        for odometry, scan in listener.heard:
            tracker.add_odometry(scan.stamp, odometry)
            tracker.add_scan(scan)
            poses.append(tracker.map_to_odometry().compose(odometry))
        return time.perf_counter() - began, np.array(poses)

    def theirs(alpha: float, product: bool, seed: int) -> tuple[float, Floats]:
        rival, poses = ParticleFilter(clearance.grid, Pose(*start), alpha, product, seed), []
        before, began = listener.heard[0][0], time.perf_counter()
        for odometry, scan in listener.heard:
            poses.append(rival.update(before.to(odometry), scan))
            before = odometry
        return time.perf_counter() - began, np.array(poses)

    results = {"ours": [ours(seed) for seed in range(REPEATS)]}
    for alpha, product in RIVALS:
        name = f"particles, {'product' if product else 'sum of cubes'}, alpha {alpha}"
        results[name] = [theirs(alpha, product, seed) for seed in range(REPEATS)]
    for name, runs in results.items():
        errors = [np.hypot(*(poses[:, :2] - reference[:, 1:3]).T) for _, poses in runs]
        figures = np.median(np.percentile(errors, (50, 95, 100), axis=1), axis=1)
        quickest = min(seconds for seconds, _ in runs) / len(reference)
        yield [name, *(f"{figure:.3f}" for figure in figures), f"{1000 * quickest:.3f}"]
