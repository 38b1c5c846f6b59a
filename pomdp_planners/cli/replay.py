"""This module is the command `replay`, which runs the tracker on a recording."""

from __future__ import annotations

import logging
import time
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import IO

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.errors import InputError
from pomdp_planners.options import parse_options
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.replay import replay_figure
from pomdp_planners.resources import find_map
from pomdp_planners.robot.localisation.replay import clock_fault, replay
from pomdp_planners.robot.localisation.tracker import Tracker, TrackerOptions
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.topics import RobotTopics, robot_topics
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map

logger = logging.getLogger(__name__)

DRAWN = 4000  # the most poses that are kept for the picture
TABLES = {
    "trajectory.csv": "t,x,y,yaw",
    "belief.csv": "t,status,confidence,lost,hypotheses,sd_x,sd_y,sd_yaw",
}


class _Log:
    """A `_Log` writes each belief to the tables, and keeps an even `sample` of them."""

    def __init__(self, poses: IO[str], beliefs: IO[str]) -> None:
        self._poses, self._beliefs, self._stride = poses, beliefs, 1
        self.clock_offset = 0.0
        self.statuses: Counter[str] = Counter()
        self.sample: list[tuple[Pose, str]] = []

    def add(self, belief: PoseBelief) -> None:
        stamp, status, (x, y, yaw) = f"{belief.stamp:.6f}", belief.status, belief.pose
        deviations = ",".join(f"{value:.4f}" for value in belief.covariance.diagonal() ** 0.5)
        self._poses.write(f"{stamp},{x:.4f},{y:.4f},{yaw:.5f}\n")
        self._beliefs.write(
            f"{stamp},{status},{belief.confidence:.4f},{belief.lost:.4f},"
            f"{len(belief.hypotheses)},{deviations}\n"
        )
        if self.statuses.total() % self._stride == 0:
            self.sample.append((belief.pose, status))
        if len(self.sample) > DRAWN:
            self.sample, self._stride = self.sample[::2], 2 * self._stride
        self.statuses[status] += 1
        self.last = belief


def run(arguments: Namespace) -> Answer:
    """Track the robot through a bag, and write the tables and the picture."""
    bag, out = Bag(arguments.bag), arguments.out
    topics = robot_topics(bag, arguments.scan_topic, arguments.odom_topic)
    grid = load_map(find_map(arguments.map), keep_unknown=not arguments.trust_free_thresh)
    tracker = Tracker(Clearance(grid), parse_options(TrackerOptions, arguments.option))
    if start := arguments.start:
        if grid.at(start[:2], outside=1000) == 1000:
            raise InputError(f"--start {start[0]:g} {start[1]:g} is outside the map")
        tracker.reset(Pose(*start))
    began = time.perf_counter()
    log = _track(bag, topics, tracker, out)
    seconds, scans, last = time.perf_counter() - began, log.statuses.total(), log.last
    figure = replay_figure(grid, log.sample, last, f"{bag.path.name}: {scans} scans")
    save_figure(figure, out / "run.png")
    data = {
        "scans": scans,
        "final_pose": list(last.pose),
        "seconds": seconds,
        "status": last.status,
        "confidence": last.confidence,
        "lost": last.status == "lost",
        "scans_by_status": dict(log.statuses),
        "scans_used": tracker.scans_used,
        "scan_topic": topics.scan,
        "odom_topic": topics.odometry,
        "clock_offset": log.clock_offset,
        "damaged": bag.damaged,
        "out": str(out),
    }
    x, y, yaw = last.pose
    text = (
        f"Tracked {scans} scans of {topics.scan} in {seconds:.1f} s: "
        f"{', '.join(f'{count} {status}' for status, count in log.statuses.most_common())}.\n"
        f"At the end the robot is {last.status}, at {x:.2f} {y:.2f} {yaw:.2f} with a chance of "
        f"{last.confidence:.0%}.\nWrote {', '.join(TABLES)} and run.png in {out}."
    )
    if fault := clock_fault(log.clock_offset):
        logger.warning(f"{bag.path}: {fault}, so the track cannot be trusted")
    return Answer(data, text)


def _track(bag: Bag, topics: RobotTopics, tracker: Tracker, out: Path) -> _Log:
    """Replay the bag into new tables, which replace earlier ones only if it succeeds."""
    drafts = [out / f"{name}.part" for name in TABLES]
    try:
        out.mkdir(parents=True, exist_ok=True)
        with drafts[0].open("w") as poses, drafts[1].open("w") as beliefs, progress_bar() as show:
            for file, header in zip((poses, beliefs), TABLES.values(), strict=True):
                print(header, file=file)
            log, total = _Log(poses, beliefs), bag.topics[topics.scan].messages

            def take(belief: PoseBelief) -> None:
                log.add(belief)
                if (done := log.statuses.total()) % 500 == 0:
                    show(f"scans: {done} of {total}", done, total)

            log.clock_offset = replay(bag, topics, tracker, take)
        for draft in drafts:
            draft.replace(draft.with_suffix(""))
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    finally:
        for draft in filter(Path.exists, drafts):
            draft.unlink()
    return log
