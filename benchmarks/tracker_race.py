"""The tracker against the smallest particle filter that is as accurate, on the Intel lab log."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.particles import ParticleFilter, Tuning, likelihood_field
from benchmarks.real_maps import BAGS
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.localisation.replay import replay
from pomdp_planners.robot.localisation.tracker import Tracker, TrackerOptions
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import robot_topics
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map

PARTICLES = (50, 100, 150, 200, 300, 400, 600, 800, 1200, 2000)
BEAMS = (TrackerOptions().beams, 30)
RANGE_NOISES, ODOMETRY_NOISES, HEADING_NOISES = (0.05, 0.1, 0.2), (0.07, 0.1, 0.15), (0.06, 0.1)
SEEDS, TIMINGS = 5, 9
LOST = 1.0  # m: a tuning with which any seed is ever this far off is out
RULES = {"as accurate": 1.0, "within 10%": 1.1}  # the most `excess` that each allows


class Result(NamedTuple):
    """`excess` is the greater ratio of its median and its 95th percentile to the tracker's."""

    excess: float
    particles: int
    tuning: Tuning
    errors: Floats


class _Listener(Tracker):
    """Keeps the scans, each with the odometry of its time."""

    def __init__(self, clearance: Clearance) -> None:
        super().__init__(clearance)
        self.heard: list[tuple[Pose, Scan]] = []

    def _correct(self, scan: Scan) -> bool:
        self.heard.append((self._odometry.at(scan.stamp), scan))
        return super()._correct(scan)


class Recording:
    """The log in memory, with the tables of the map that either filter makes once."""

    def __init__(self, data: Path) -> None:
        folder, map_file, start, _ = BAGS["intel_lab"]
        self._start, self._clearance = Pose(*start), Clearance(load_map(data / map_file))
        self._fields = {noise: likelihood_field(self._clearance, noise) for noise in RANGE_NOISES}
        self._reference = np.loadtxt(data / folder / "../reference.csv", delimiter=",", skiprows=1)
        bag, listener = Bag(data / folder), _Listener(self._clearance)
        replay(bag, robot_topics(bag), listener, lambda _: None)
        self._heard = listener.heard

    def by_tracker(self) -> list[Pose]:
        tracker, poses = Tracker(self._clearance), []
        tracker.reset(self._start)
        for odometry, scan in self._heard:
            tracker.add_odometry(scan.stamp, odometry)
            tracker.add_scan(scan)
            poses.append(tracker.map_to_odometry().compose(odometry))
        return poses

    def by_particles(self, particles: int, tuning: Tuning, seed: int) -> list[Pose]:
        field, before, poses = self._fields[tuning.range_noise], self._heard[0][0], []
        rival = ParticleFilter(field, self._start, particles, tuning, seed)
        for odometry, scan in self._heard:
            poses.append(rival.update(before.to(odometry), scan))
            before = odometry
        return poses

    def errors(self, poses: list[Pose]) -> Floats:
        """Return the median, the 95th percentile and the most of the position errors."""
        misses = np.array(poses)[:, :2] - self._reference[:, 1:3]
        return np.percentile(np.hypot(*misses.T), (50, 95, 100))


def run(data: Path) -> None:
    recording = Recording(data)
    ours = recording.errors(recording.by_tracker())
    results = [result for beams in BEAMS for result in _sweep(recording, beams, ours)]
    columns = ["Beams", "Particles", "Median error, m", "95th percentile", "Most"]
    print_table(
        "The best tuning at each size",
        [*columns, "Against ours", "Range, odometry and heading noise"],
        ([*_cells(r), f"{r.excess - 1:+.0%}", ", ".join(map(str, r.tuning[1:]))] for r in results),
    )
    rows: list[list[object]] = [["ours", BEAMS[0], "", *(f"{error:.3f}" for error in ours)]]
    runs: list[Callable[[], list[Pose]]] = [recording.by_tracker]
    for (rule, most), beams in product(RULES.items(), BEAMS):
        passed = (r for r in results if r.tuning.beams == beams and r.excess <= most)
        if smallest := next(passed, None):
            rows.append([f"particles, {rule}", *_cells(smallest)])
            runs.append(partial(recording.by_particles, smallest.particles, smallest.tuning, 0))
        else:
            print(f"\nWith {beams} beams, no filter of up to {PARTICLES[-1]} particles is {rule}.")
    times = np.min([[_milliseconds(each) for each in runs] for _ in range(TIMINGS)], axis=0)
    print_table(
        "intel_lab, from its first pose",
        ["Filter", *columns, "ms a scan", "Times ours"],
        ([*row, f"{ms:.3f}", f"{ms / times[0]:.1f}"] for row, ms in zip(rows, times, strict=True)),
    )


def _sweep(recording: Recording, beams: int, ours: Floats) -> Iterator[Result]:
    """Yield the best tuning for ever more particles, until it is as accurate as the tracker."""
    tunings = [Tuning(beams, *n) for n in product(RANGE_NOISES, ODOMETRY_NOISES, HEADING_NOISES)]
    for particles in PARTICLES:
        results = (_tried(recording, particles, tuning, ours) for tuning in tunings)
        if best := min(filter(None, results), default=None):
            yield best
            if best.excess <= min(RULES.values()):
                return


def _tried(recording: Recording, particles: int, tuning: Tuning, ours: Floats) -> Result | None:
    """Return the median of the seeds' errors, or None if any seed gets lost."""
    seeds = []
    for seed in range(SEEDS):
        seeds.append(recording.errors(recording.by_particles(particles, tuning, seed)))
        if not seeds[-1][-1] < LOST:
            return None
    errors = np.median(seeds, axis=0)
    return Result(max(errors[:2] / ours[:2]), particles, tuning, errors)


def _cells(result: Result) -> list[object]:
    return [result.tuning.beams, result.particles, *(f"{error:.3f}" for error in result.errors)]


def _milliseconds(track: Callable[[], list[Pose]]) -> float:
    """Return the processor time for each scan."""
    began = time.thread_time()
    scans = len(track())
    return 1000 * (time.thread_time() - began) / scans
