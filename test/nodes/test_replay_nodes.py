"""Bags published over DDS into the running `belief_tracker`."""

import math
from contextlib import contextmanager

import numpy as np
import pytest
from bag_files import KEPT, errors_of, messages, write
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_helpers import listening
from tf2_msgs.msg import TFMessage

from benchmarks.real_maps import BAGS
from pomdp_planners.resources import find_map
from pomdp_planners.robot.readings import pose_from, seconds
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.nodes import replay_parameters
from pomdp_planners.ros.observer import Observer
from pomdp_planners.world.geometry import Pose


@contextmanager
def playing(folder, bag, map_file, start, **play):
    """An observer, and the tracker's poses so far as rows of time, x, y and yaw."""
    nodes, rows = replay_parameters(map_file, start and Pose(*start), bag, play=play), []
    player = nodes.pop("bag_player")
    with LocalStack(nodes, folder) as stack, Observer(stack) as ros:
        ros.node.create_subscription(
            PoseWithCovarianceStamped,
            "pose",
            lambda m: rows.append((seconds(m.header.stamp), *pose_from(m.pose.pose))),
            1000,
        )
        # A short bag could be over before the tracker has met the observer.
        with listening(ros, DiagnosticArray, "/diagnostics") as reports:
            ros.wait(lambda: reports, "word from the tracker")
        stack.start("bag_player", player)
        yield ros, rows


def test_our_bag_is_tracked_with_no_start_and_again_when_it_loops(tmp_path):
    with (
        playing(tmp_path, KEPT, find_map("house"), None, rate=3.0, loop=True) as (ros, rows),
        listening(ros, TFMessage, "tf", 1000) as transforms,
    ):
        ros.wait(lambda: "jumped back" in ros.stack.log("belief_tracker"), "the loop")
        count = len(rows)
        ros.wait(lambda: len(rows) > count + 100, "the second round")
    track = np.array(rows)
    assert np.diff(track[:, 0]).min() < -5
    assert np.percentile(errors_of(track), 80) < 0.03
    assert errors_of(track[-20:]).max() < 0.05
    stamps = [
        t.header.stamp for m in transforms for t in m.transforms if t.header.frame_id == "map"
    ]
    assert 0 < len(stamps) <= len(rows) + 10  # the recorded ones are left out


def test_a_missing_transform_and_then_silence_are_named(tmp_path):
    bag = write(tmp_path / "bag", [row for row in messages() if row[1] != "/tf_static"])
    with (
        playing(tmp_path, bag, find_map("house"), None, rate=3.0) as (ros, _),
        listening(ros, DiagnosticArray, "/diagnostics") as reports,
    ):
        for cause in ("no transform joins the laser's frame 'laser'", "/scan is silent"):
            ros.wait(lambda cause=cause: cause in ros.stack.log("belief_tracker"), cause)
            ros.wait(lambda cause=cause: any(cause in str(report) for report in reports), cause)
    assert {"belief_tracker: odometry", "belief_tracker: transforms"} < {
        status.name for status in reports[-1].status
    }


@pytest.mark.parametrize(
    ("name", "rate", "end", "within"),
    [
        ("olin_mac_take2", 8.0, BAGS["olin_mac_take2"][3], 0.5),
        ("mte544_point2", 8.0, BAGS["mte544_point2"][3], 0.3),
        ("uob_trace1", 10.0, (19.05, 2.12), 0.5),  # where `replay` ends
        ("intel_lab", 200.0, None, 0.25),
    ],
)
def test_real_bags(tmp_path, data, name, rate, end, within):
    bag, map_file, start, _ = BAGS[name]
    with playing(tmp_path, data / bag, data / map_file, start, rate=rate) as (ros, rows):
        ros.wait(lambda: "has ended" in ros.stack.log("bag_player") and rows, "the bag's end")
    if end:
        assert math.dist(rows[-1][1:3], end) < within
    else:
        known = np.loadtxt(data / "bags/intel_lab/reference.csv", delimiter=",", skiprows=1)
        errors = [
            math.dist(row[1:3], known[np.abs(known[:, 0] - row[0]).argmin(), 1:3]) for row in rows
        ]
        assert len(errors) > 400
        assert np.percentile(errors, 90) < within
