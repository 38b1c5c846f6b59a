"""The real tracker and executor on a robot whose frames, clocks and topics are not the usual."""

import math
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped
from ros_helpers import ending, running
from rosgraph_msgs.msg import Clock
from scenes import EAST, WEST, three_rooms
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.readings import planar, pose_from
from pomdp_planners.robot.signals import Command, Scan
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.node import LATCHED
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.rays import cast_rays
from pomdp_planners_msgs.msg import PoseBelief, TargetBelief

ANGLES = np.linspace(-math.pi, math.pi, 180, endpoint=False)
AHEAD, LASER = Pose(0.2), Pose(0.05)  # base_link on base_footprint, and the laser on base_link
RAW, FILTERED = Pose(5, -3, 1.0), Pose(-1, 2, -0.5)  # the map in the wheels' and the EKF's odometry


class Puppet:
    """The test plays the robot, and its clock. `heard` has each topic's messages."""

    def __init__(self, ros):
        self.ros, self.time, self.pose, self.grid = ros, 100.0, Pose(*WEST), three_rooms()
        self.behind = {"scan": 0.0, "odom": 0.0}
        self.heard, self._out = {}, {}
        static = [("base_footprint", "base_link", AHEAD), ("base_link", "laser", LASER)]
        links = [convert.transform_message(0, *link) for link in static]
        self.say("tf_static", TFMessage(transforms=links), LATCHED)

    def say(self, topic, message, qos=10):
        if topic not in self._out:
            self._out[topic] = self.ros.node.create_publisher(type(message), topic, qos)
        self._out[topic].publish(message)

    def listen(self, kind, topic, qos=100):
        self.heard[topic] = []
        self.ros.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def step(self):
        self.time += 0.05
        foot, laser = self.pose.compose(AHEAD.inverse()), self.pose.compose(LASER)
        frames, stamp = ("odom", "base_footprint"), self.time - self.behind["odom"]
        ranges = cast_rays(self.grid, laser[:2], laser.yaw + ANGLES, 12)[0]
        scan = Scan(self.time - self.behind["scan"], ANGLES, ranges)
        link = convert.transform_message(stamp, *frames, FILTERED.compose(foot))
        self.say("/clock", Clock(clock=convert.stamp_message(self.time)))
        self.say("tf", TFMessage(transforms=[link]))
        self.say("odom", convert.odometry_message(stamp, *frames, RAW.compose(foot), Command()))
        self.say("scan", convert.scan_message(scan, "laser", 12.0, 0.05))
        self.ros.wait_for(lambda: False, 0.03)

    def until(self, done):
        for _ in range(3000):
            self.step()
            if found := done():
                return found
        raise AssertionError("it did not happen")

    def result(self, handle):
        return self.until(lambda: handle.result)


def reported(reports, subject):
    found = (each for report in reports for each in report.status if each.name.endswith(subject))
    return " ".join(each.message for each in found if each.level != each.OK)


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    executor = {"navigator": {"patience": 1.0}, "clock_timeout": 3.0}
    folder = tmp_path_factory.mktemp("nodes")
    with running(folder, without=["sim_base", "solver_server"], executor=executor) as ros:
        puppet = Puppet(ros)
        puppet.listen(DiagnosticArray, "/diagnostics")
        yield puppet


def settle(robot):
    beliefs = robot.listen(PoseBelief, "belief")
    robot.behind, began = {"scan": 0.0, "odom": 0.0}, robot.time
    robot.until(lambda: len(beliefs) > 20 and robot.time > began + 2)
    return beliefs


def test_a_clock_that_does_not_run_ends_a_goal_and_a_cancel_still_works(robot):
    ros = robot.ros
    (handle := ros.send(EAST)).cancel()
    assert ending(ros, handle)[1].error_code == ErrorCode.CANCELED
    result = ending(ros, ros.send(EAST))[1]
    assert (result.error_code, "/clock" in result.error_msg) == (ErrorCode.NO_CLOCK, True)
    assert "use_sim_time" in ros.stack.log("executor")
    ros.wait(lambda: "/clock" in reported(robot.heard["/diagnostics"], "executor: clock"), "it")


def test_base_frame_is_tracked_and_map_to_odom_goes_by_tf(robot):
    links = robot.listen(TFMessage, "tf")
    assert pose_from(settle(robot)[-1].components[0].pose) == pytest.approx(robot.pose, abs=0.01)
    ours = [link for each in links for link in each.transforms if link.header.frame_id == "map"]
    shift = planar(ours[-1].transform.translation, ours[-1].transform.rotation)
    assert shift == pytest.approx(FILTERED.inverse(), abs=0.02)


def test_a_goal_in_any_frame_is_transformed(robot):
    marks = robot.listen(PointStamped, "goal_mark", LATCHED)
    settle(robot)
    for k, (frame, place) in enumerate([("/map", Pose()), ("odom", FILTERED), ("laser", None)]):
        place = place or robot.pose.compose(LASER).inverse()
        goal = Pose(2.0, 1.0 + k / 2)
        pose = PoseStamped(
            header=convert.header(0, frame), pose=convert.pose_message(place.compose(goal))
        )
        marks.clear()
        robot.ros.start("navigate", None, pose=pose)
        mark = robot.until(lambda: marks)[-1].point
        assert (mark.x, mark.y) == pytest.approx(goal[:2], abs=0.02)
    pose.header.frame_id = "moon"
    result = robot.result(robot.ros.start("navigate", None, pose=pose))
    assert "'moon', which no transform joins to 'map'" in result.error_msg


def test_a_changed_cell_stops_neither_belief(robot):
    targets = robot.listen(TargetBelief, "target")
    robot.until(lambda: targets)
    robot.say("statements", String(data="the person is in front of you"))
    robot.until(lambda: targets[-1].weights != targets[0].weights)
    beliefs, cells = settle(robot), robot.grid.cells.copy()
    before, cells[5, 5] = np.array(targets[-1].weights), 100
    changed = convert.grid_message(replace(robot.grid, cells=cells), robot.time, "map")
    robot.say("map", changed, LATCHED)
    faults, began = robot.listen(String, "belief_fault", LATCHED), robot.time
    robot.until(lambda: robot.time > began + 2)
    assert not any(fault.data for fault in faults)
    assert beliefs[-1].lost < 0.01
    assert max(targets[-1].weights) > 0.5 * before.max() > 0.6 / len(before)


@pytest.mark.parametrize(
    ("scan", "odom", "words"),
    [
        (0.6, 0.6, "the laser's and the odometry's stamps are 0.6 s behind"),
        (-0.6, -0.6, "stamps are 0.6 s ahead of"),
        (1.5, 0.0, "the laser's stamps are 1.5 s behind"),
    ],
)
def test_an_offset_between_clocks_is_named(robot, scan, odom, words):
    robot.time += 5  # so that no stamp goes back
    robot.behind, reports = {"scan": scan, "odom": odom}, robot.heard["/diagnostics"]
    robot.until(lambda: words in reported(reports, "executor: stamps"))
    robot.until(lambda: words in reported(reports, "tracker: stamps"))
    assert "stamps are" in robot.result(robot.ros.send(EAST)).error_msg


@pytest.mark.parametrize(("topic", "qos"), [("pose", 1), ("relayed", LATCHED)])
def test_the_tracker_never_takes_its_own_pose_for_another_localisers(tmp_path, topic, qos):
    alone = ["sim_base", "solver_server", "executor"]
    with running(
        tmp_path, namespace="r1", without=alone, belief_tracker={"pose_topic": topic}
    ) as ros:
        robot = Puppet(ros)
        beliefs, faults = robot.listen(PoseBelief, "belief"), robot.listen(String, "belief_fault")
        place = convert.gaussian_message(robot.pose, 0.01 * np.eye(3))

        def localise():
            header = convert.header(robot.time, "map")
            robot.say(topic, PoseWithCovarianceStamped(header=header, pose=place), qos)
            return beliefs

        if topic == "relayed":  # it speaks once, and may do so before the tracker listens
            localise()
            kind = PoseWithCovarianceStamped
            ros.node.create_subscription(kind, "pose", lambda own: robot.say(topic, own), 10)
        robot.until(localise if topic == "pose" else lambda: beliefs)
        for _ in range(50):
            robot.pose = robot.pose.advance(0.06, 0.1)
            robot.step()
        robot.until(lambda: faults and "none in the last 2 m" in faults[-1].data)
        assert "incompatible" not in ros.stack.log("belief_tracker")
