"""Memory over many goals through the real nodes, and over a long bag."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measuring import measure_command, print_table
from benchmarks.real_maps import solver_for
from pomdp_planners.resources import find_map
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.nodes import node_parameters
from pomdp_planners.ros.observer import Observer
from pomdp_planners.world.bags.reader import Bag, types
from pomdp_planners.world.bags.writer import BagWriter
from pomdp_planners.world.geometry import Pose

KEPT = Path(__file__).parents[1] / "test/data/house_drive.mcap"
START = Pose(4.7, 7.85, 0.4)
STRIDE = 1.5  # m between two goals, at most


def run(goals: int, seed: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table("Replay", ["Scans", "Memory, MB"], _long_bags(Path(folder)))
        columns = [
            "Goals",
            "Reached",
            "executor, MB",
            "belief_tracker",
            "solver_server and workers",
        ]
        print_table("Goals in a row", columns, _goals(Path(folder), goals, seed))


def _long_bags(folder: Path) -> Iterator[list[object]]:
    """The kept bag again and again, with a clock that runs on."""
    source, topics = Bag(KEPT), ("/scan", "/odom", "/tf_static")
    rows = [(record, source.decoded(record)) for record in source.records(topics)]
    length = (rows[-1][0].nanoseconds - rows[0][0].nanoseconds) // 10**9 + 1
    for times in (5, 50):
        with BagWriter(folder / "bag") as bag:
            for topic in topics:
                bag.add_topic(topic, source.topics[topic].kind)
            for turn in range(times):
                for record, message in rows:
                    if hasattr(message, "header"):
                        message.header.stamp.sec += length
                    data = bytes(types().serialize_cdr(message, record.kind))
                    bag.write(record.topic, record.nanoseconds * 1e-9 + turn * length, data)
        measured = measure_command("replay", folder / "bag", "--map", "house", "--out", folder)
        yield [measured.answer["scans"], f"{measured.megabytes:.0f}"]


def _goals(folder: Path, goals: int, seed: int) -> Iterator[list[object]]:
    house, rng, reached = find_map("house"), np.random.default_rng(seed), 0
    home = solver_for(house).floor_around(START[:2])
    nodes = node_parameters(house, use_sim_time=True, initial_pose=START, simulated_start=START)
    nodes["sim_base"]["timing"] = {"speedup": 15.0}
    with LocalStack(nodes, folder) as stack, Observer(stack) as ros:
        ros.wait_until_ready()
        for done in range(1, goals + 1):
            seconds = home.paths_from(home.nearest(*ros.truth[-1][1:3]))[0]
            x, y = rng.choice(home.points[(seconds > STRIDE) & (seconds < 2 * STRIDE)]).tolist()
            reached += ros.drive((x, y), lambda _: None)[0].succeeded((x, y), 0.25)
            if done % max(goals // 4, 1) == 0:
                names = ("executor", "belief_tracker", "solver_server")
                yield [done, reached, *(_megabytes(stack.processes[name].pid) for name in names)]


def _megabytes(pid: int) -> str:
    family = [process := psutil.Process(pid), *process.children(recursive=True)]
    return f"{sum(member.memory_info().rss for member in family) / 1e6:.1f}"
