"""Renamed topics, overridden QoS, and latched topics when the clock jumps back."""

import math
import time

import pytest
import rclpy
from bag_files import messages, write
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy, qos_profile_sensor_data
from ros_helpers import listening
from rosgraph_msgs.msg import Clock
from scenes import three_rooms
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from pomdp_planners.resources import find_map
from pomdp_planners.robot.readings import seconds
from pomdp_planners.ros.conversions import grid_message
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.node import LATCHED, STATIC_TRANSFORMS, PlannerNode
from pomdp_planners.ros.nodes import replay_parameters
from pomdp_planners.ros.observer import Observer
from pomdp_planners.world.bags.reader import Bag

PARAMETERS = """
/**:
  ros__parameters:
    use_sim_time: true
    scan_topic: scan_filtered
    cmd_vel_topic: /mux/input
    qos_overrides:
      /robot1/front: {subscription: {reliability: reliable, depth: 7}}
      /clock: {subscription: {depth: 3}}
      cmd_vel: {publisher: {durability: transient_local, lifespan: 2000000000}}
      /odom: {subscription: {reliability: reliable}}
/robot2/**: {ros__parameters: {seed: 2}}
"""


@pytest.fixture
def node(tmp_path, monkeypatch, capfd):
    """A node of this process, started as `ros2 run` would."""
    (path := tmp_path / "p.yaml").write_text(PARAMETERS)
    words = ["--params-file", str(path), "-r", "__ns:=/robot1", "-r", "scan_filtered:=front"]
    monkeypatch.setattr("sys.argv", ["executor", "--ros-args", *words])
    with LocalStack({}, tmp_path) as stack:
        rclpy.init(domain_id=stack.domain, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        stack.callback((node := PlannerNode("executor")).destroy_node)
        yield node


def test_parameters_rename_topics_and_override_their_qos(node, capfd, caplog):
    scans = node.create_subscription(LaserScan, "scan", print, qos_profile_sensor_data)
    assert scans.topic_name == node.resolve_topic_name("scan") == "/robot1/front"
    (seen,) = node.get_subscriptions_info_by_topic("/robot1/front")
    assert seen.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert (scans.qos_profile.depth, qos_profile_sensor_data.depth) == (7, 5)
    node.create_publisher(LaserScan, "cmd_vel", 1)
    (seen,) = node.get_publishers_info_by_topic("/mux/input")
    assert seen.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    assert seen.qos_profile.lifespan.nanoseconds == 2 * 10**9
    assert [s.qos_profile.depth for s in node.subscriptions if s.topic_name == "/clock"] == [3]
    odometry = node.create_subscription(LaserScan, "odom", print, qos_profile_sensor_data)
    assert odometry.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert "does not apply to the topic /robot1/odom" in capfd.readouterr().err
    assert "/robot2/** is ignored" in caplog.get_records("setup")[0].getMessage()


def test_a_map_with_a_yaw_of_nan_is_used_with_a_warning(node, capfd):
    message, used = grid_message(three_rooms(), 0.0, "map"), []
    message.info.origin.orientation.w = math.nan
    node.on_new_map(used.append)
    node.create_publisher(OccupancyGrid, "map", LATCHED).publish(message)
    (executor := SingleThreadedExecutor()).add_node(node)
    deadline = time.monotonic() + 60
    while not used and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.1)
    assert used[0].origin.yaw == 0
    assert "the map's yaw is NaN" in capfd.readouterr().err


def test_each_lap_of_a_bag_has_its_map_and_static_transforms_after_the_jump(tmp_path):
    rows = messages()
    rows = [[t, name.replace("scan", "front"), m] for t, name, m in rows if t < rows[0][0] + 1e9]
    bag = write(tmp_path / "bag", rows)
    nodes = replay_parameters(find_map("house"), None, bag, play={"loop": True}, scan_topic="front")
    heard, last = [], [0.0]

    def on_clock(message):
        heard.extend(["jump"] if seconds(message.clock) < last[0] else [])
        last[0] = seconds(message.clock)

    def whole_lap():
        return any({"map", "static", "scan"} <= set(lap.split()) for lap in laps()[1:])

    def laps():
        return " ".join(heard).split("jump")

    with LocalStack(nodes, tmp_path) as stack, Observer(stack) as ros:
        subscribe = ros.node.create_subscription
        subscribe(OccupancyGrid, "map", lambda _: heard.append("map"), LATCHED)
        ros.wait(lambda: heard, "the first map")
        subscribe(Clock, "/clock", on_clock, 100)
        subscribe(TFMessage, "tf_static", lambda _: heard.append("static"), STATIC_TRANSFORMS)
        with listening(ros, LaserScan, "scan") as scans:
            subscribe(LaserScan, "scan", lambda _: heard.append("scan"), 10)
            ros.wait(whole_lap, "a lap with the map")
    assert scans[0].header.frame_id == "laser"
    assert heard.count("map") <= len(laps()) + 1


def test_the_demo_drives_and_records_on_renamed_topics(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {scan_topic: /front, cmd_vel_topic: mux/in, map_topic: floor}}\n"
        "belief_tracker: {ros__parameters: {odom_topic: odometry/filtered}}\n"
    )
    line = "demo --map map.yaml --start 1 1.5 0 --goal 1.8 1.5 --params p.yaml --out run#1%20"
    status, answer, _ = cli(line)
    assert (status, answer["success"]) == (0, True)
    assert {"/scan", "/odom", "/map"} <= set(Bag(tmp_path / "run#1%20/bag").topics)
