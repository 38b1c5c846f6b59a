"""The real nodes, when the world or a part of the robot lets them down."""

import math
import time

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from ros_helpers import assert_rviz_accepts, ending, listening, running
from scenes import EAST, MIDDLE, furnished, write_grid
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros import conversions as convert
from pomdp_planners.world.geometry import Pose

NODES = ("executor", "belief_tracker", "solver_server", "sim_base")


def publisher_to(ros, kind, topic, listeners=1):
    publisher = ros.node.create_publisher(kind, topic, 10)
    ros.wait(lambda: publisher.get_subscription_count() >= listeners, f"a subscriber of {topic}")
    return publisher


def test_a_box_and_being_carried_do_not_keep_a_differential_base_from_its_goal(tmp_path):
    robot = dict.fromkeys(NODES, {"robot": {"differential": True}})  # noqa: RUF024
    with (
        running(tmp_path, write_grid(tmp_path, furnished()), **robot) as ros,
        listening(ros, MarkerArray, "markers/obstacles") as shown,
    ):
        box = PointStamped(point=convert.point_message(4.7, 1.6))
        publisher_to(ros, PointStamped, "clicked_point").publish(box)
        carrier, handle = publisher_to(ros, PoseStamped, "carry_to"), ros.send(EAST)
        ros.wait(lambda: ros.truth[-1][1] > 5.5, "the robot to pass the box")
        carrier.publish(PoseStamped(pose=convert.pose_message(Pose(1.0, 2.4, 2.0))))
        ros.wait(lambda: ros.truth[-1][1] < 3, "the robot to be carried")
        assert ending(ros, handle)[1].error_code == ErrorCode.NONE
        ros.wait(lambda: not ros.speed, "the base to stand")
        assert (math.dist(ros.truth[-1][1:3], EAST) < 0.25, ros.contacts) == (True, 0)
    assert any(marker.points for array in shown for marker in array.markers)
    for array in shown:
        assert_rviz_accepts(array)


def test_a_fault_gives_zero_velocity_within_half_a_second_and_a_code(tmp_path):
    """The test stands between the base and the other nodes. Time is the simulator's."""
    base = {"remappings": {"scan": "raw_scan", "odom": "raw_odom"}, "timing": {"speedup": 1.0}}
    impatient, last = {"navigator": {"patience": 3.0}}, {}
    faults = {"scan": ErrorCode.NO_SCANS, "odom": ErrorCode.NO_BELIEF, "kill": ErrorCode.NO_BELIEF}
    with running(tmp_path, ready=False, sim_base=base, executor=impatient) as ros:
        for kind, topic in ((LaserScan, "scan"), (Odometry, "odom")):
            out = ros.node.create_publisher(kind, topic, 10)
            ros.node.create_subscription(
                kind,
                f"raw_{topic}",
                lambda message, out=out, topic=topic: topic in last or out.publish(message),
                qos_profile_sensor_data,
            )
        commands = []
        ros.node.create_subscription(
            Twist, "cmd_vel", lambda m: commands.append((ros.truth[-1][0], m.linear.x)), 100
        )
        for fault, code in faults.items():
            last.clear()
            ros.wait_until_ready()
            handle = ros.send(EAST)
            ros.wait(lambda: ros.speed > 0.4, "the robot to move")
            if fault == "kill":
                ros.stack.processes.pop("belief_tracker").kill()
            last[fault] = ros.truth[-1][0]
            assert ending(ros, handle)[1].error_code == code, fault
            assert max(time for time, speed in commands if speed) < last[fault] + 0.5, fault
            assert commands[-1][1] == 0, fault


def test_an_outside_localiser_leads_and_a_deaf_base_is_named(tmp_path):
    tracker, stamped = {"pose_topic": "amcl_pose"}, {"stamped_cmd_vel": True}
    with running(
        tmp_path, without=["solver_server"], belief_tracker=tracker, sim_base=stamped
    ) as ros:
        with listening(ros, DiagnosticArray, "/diagnostics") as reports:
            for cause in ("set stamped_cmd_vel to true", "a pose from the outside localiser"):
                ros.wait(lambda cause=cause: any(cause in str(report) for report in reports), cause)
        ros.wait(lambda: "sim_base takes" in ros.stack.log("executor"), "the log")
        told = PoseWithCovarianceStamped(header=convert.header(ros.truth[-1][0], "map"))
        told.pose.pose = convert.pose_message(Pose(*MIDDLE))
        with (
            listening(ros, PoseWithCovarianceStamped, "pose") as poses,
            listening(ros, TFMessage, "tf") as transforms,
        ):
            localiser = publisher_to(ros, PoseWithCovarianceStamped, "amcl_pose")
            # The topic is read best-effort, so a first message can be lost to discovery.
            ros.wait(lambda: poses or localiser.publish(told), "a pose")
            ros.wait(lambda: len(poses) > 10, "poses")
    assert poses[-1].pose.pose.position.x == pytest.approx(MIDDLE[0])
    assert {link.header.frame_id for each in transforms for link in each.transforms} == {"odom"}


def catch_up(ros):
    """An observer's messages pile up while the test attends to the other."""
    now = time.time()
    ros.wait(lambda: ros.truth[-1][0] > now + 0.2, "the present")


def test_two_robots_in_two_namespaces_do_not_disturb_each_other(tmp_path):
    real = dict.fromkeys(NODES, {"use_sim_time": False, "navigator": {"patience": 20.0}})  # noqa: RUF024
    for name in "ab":
        (tmp_path / name).mkdir()
    with (
        running(tmp_path / "a", namespace="a", **real) as a,
        running(tmp_path / "b", start=EAST, namespace="b", domain=a.stack.domain, **real) as b,
    ):
        first = a.send((2.6, 1.5))
        a.wait(lambda: a.speed, "the first robot to move")
        catch_up(b)
        assert {row[1:3] for row in b.truth} == {EAST}
        second = b.send((8.7, 2.3))
        assert [ending(*each)[1].error_code for each in ((a, first), (b, second))] == [0, 0]
        assert "/b/cmd_vel" in dict(a.node.get_topic_names_and_types())
        for each in (a, b):
            catch_up(each)
    assert math.dist(a.truth[-1][1:3], (2.6, 1.5)) < 0.3
    assert math.dist(b.truth[-1][1:3], (8.7, 2.3)) < 0.3
