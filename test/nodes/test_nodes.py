"""The four real nodes, in a namespace. The tests share them, and start wherever the robot is."""

import math
import signal

import pytest
import yaml
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rcl_interfaces.srv import DescribeParameters, ListParameters
from ros_helpers import (
    assert_rviz_accepts,
    assert_stopped,
    ending,
    finished,
    let_time_pass,
    listening,
    running,
)
from scenes import CLOSET, EAST, MIDDLE, WALL, WEST, three_rooms
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.resources import bundled
from pomdp_planners.robot import readings
from pomdp_planners.robot.driving.storage import load_navigation
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.client import ActionError, Client, DeadlineError
from pomdp_planners.ros.node import LATCHED
from pomdp_planners.ros.parameter_table import parameters_of
from pomdp_planners.world.geometry import Pose
from pomdp_planners_msgs.action import Navigate


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    with running(tmp_path_factory.mktemp("nodes"), namespace="robot1") as observer:
        yield observer


@pytest.fixture
def commands(ros):
    with listening(ros, Twist, "cmd_vel") as heard:
        yield heard


def far_end(ros):
    return EAST if ros.truth[-1][1] < MIDDLE[0] else WEST


def set_off(ros):
    handle = ros.send(far_end(ros))
    ros.wait(lambda: abs(ros.speed) > 0.2, "the robot to move")
    return handle


def test_a_goal_is_reached_with_feedback_and_markers(ros, commands):
    goal, feedback = far_end(ros), []
    with (
        listening(ros, MarkerArray, "markers/policy") as arrows,
        listening(ros, MarkerArray, "markers/path") as paths,
        listening(ros, MarkerArray, "markers/belief") as beliefs,
        listening(ros, MarkerArray, "markers/rooms", LATCHED) as rooms,
        listening(ros, Path, "plan") as plans,
    ):
        trip, result = ros.drive(goal, feedback.append)
    assert trip.succeeded(goal, 0.25), trip.outcome
    assert trip.contacts == 0
    assert result.solve_seconds > 0
    assert_stopped(ros, commands)
    driving = [message for message in feedback if message.phase == Navigate.Feedback.DRIVING]
    assert len({message.room for message in driving}) >= 2
    assert driving[0].seconds_remaining > driving[-1].seconds_remaining + 4
    assert any(plan.poses for plan in plans)
    shown = set()
    for array in (*arrows, *paths, *beliefs[:5], *rooms):
        assert_rviz_accepts(array)
        shown |= {marker.ns for marker in array.markers if marker.action == marker.ADD}
    assert shown == {
        "arrows",
        "route",
        "path",
        "goal",
        "robot",
        "ellipse",
        "rooms",
        "names",
        "doors",
    }


def test_cancel_in_mid_drive(ros, commands):
    handle = set_off(ros)
    handle.cancel()
    status, result = ending(ros, handle)
    assert (status, result.error_code) == (GoalStatus.STATUS_CANCELED, ErrorCode.CANCELED)
    assert_stopped(ros, commands)


def test_cancel_at_once(ros, commands):
    handle = ros.send(far_end(ros))
    handle.cancel()
    assert ending(ros, handle)[0] == GoalStatus.STATUS_CANCELED
    assert_stopped(ros, commands)


def test_a_new_goal_replaces_the_old(ros):
    old = set_off(ros)
    trip, _ = ros.drive(MIDDLE, lambda _: None)
    status, result = ending(ros, old)
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, ErrorCode.PREEMPTED)
    assert trip.succeeded(MIDDLE, 0.25), trip.outcome


@pytest.mark.parametrize(
    ("goal", "code", "cause"),
    [
        (WALL, ErrorCode.GOAL_OCCUPIED, "in a wall"),
        ((-3, 1), ErrorCode.GOAL_OUTSIDE_MAP, "outside the map"),
        (CLOSET, ErrorCode.GOAL_UNREACHABLE, "out of reach"),
        ((math.nan, 1), ErrorCode.INVALID_INPUT, "not a finite"),
    ],
)
def test_a_refusal_names_its_cause_and_stops_a_moving_base(ros, commands, goal, code, cause):
    set_off(ros)
    status, result = ending(ros, ros.send(goal))
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, code)
    assert cause in result.error_msg
    assert_stopped(ros, commands)


def test_a_goal_in_an_unknown_frame_is_refused(ros):
    _, result = ending(
        ros, ros.start("navigate", pose=PoseStamped(header=convert.header(0, "moon")))
    )
    assert result.error_code == ErrorCode.INVALID_INPUT
    assert "'moon'" in result.error_msg


def test_rvizs_goal_starts_a_navigation(ros):
    goal, publisher = (4.0, 2.4), ros.node.create_publisher(PoseStamped, "goal_pose", 1)
    ros.wait(publisher.get_subscription_count, "the executor")
    arrivals = ros.stack.log("executor").count("arrived")
    publisher.publish(
        PoseStamped(header=convert.header(0, "map"), pose=convert.pose_message(Pose(*goal)))
    )
    ros.wait(lambda: ros.stack.log("executor").count("arrived") > arrivals, "arrival")
    ros.wait(lambda: math.dist(ros.truth[-1][1:3], goal) < 0.25 and not ros.speed, "the base there")
    assert ros.contacts == 0


def test_the_solver_writes_a_policy_and_a_new_goal_costs_one_subtask(ros, tmp_path):
    def solve(**fields):
        return ending(ros, ros.start("solve_navigation", **fields))[1]

    assert len(load_navigation(solve(subtasks_only=True).policy_file).subtasks) == 4
    result = solve(goal=convert.point_message(*EAST), policy_file=str(tmp_path / "east.npz"))
    assert (result.error_code, result.subtasks_solved) == (0, 1)
    assert load_navigation(tmp_path / "east.npz").goal == pytest.approx(EAST)
    assert solve(goal=convert.point_message(*WALL)).error_code == ErrorCode.GOAL_OCCUPIED


def test_the_tracker_serves_the_map_the_pose_and_the_transform(ros):
    with (
        listening(ros, OccupancyGrid, "map", LATCHED) as maps,
        listening(ros, PoseWithCovarianceStamped, "pose") as poses,
        listening(ros, Odometry, "odom") as odometry,
        listening(ros, TFMessage, "tf") as transforms,
    ):
        ros.wait(lambda: maps and poses and odometry and len(transforms) > 10, "messages")
        let_time_pass(ros, 0.5)
    assert convert.grid_from(maps[0]).fingerprint == three_rooms().fingerprint
    truth = Pose(*ros.truth[-1][1:])
    assert truth.to(readings.pose_from(poses[-1].pose.pose)) == pytest.approx((0, 0, 0), abs=0.02)
    link = [t for m in transforms for t in m.transforms if t.header.frame_id == "map"][-1]
    chained = readings.planar(link.transform.translation, link.transform.rotation).compose(
        readings.pose_from(odometry[-1].pose.pose)
    )
    assert truth.to(chained) == pytest.approx((0, 0, 0), abs=0.02)


def test_every_topic_is_in_the_namespace_and_the_view_uses_real_ones(ros):
    topics = {name for name, _ in ros.node.get_topic_names_and_types()}
    outside = {name for name in topics if not name.startswith("/robot1/")}
    assert outside == {"/clock", "/diagnostics", "/rosout", "/parameter_events"}
    view = yaml.safe_load(bundled("config/view.rviz").read_text())["Visualization Manager"]
    used = {item["Topic"]["Value"] for item in view["Displays"] + view["Tools"] if "Topic" in item}
    assert {f"/robot1/{name}" for name in used - {"clicked_point"}} <= topics


def test_every_parameter_is_that_of_the_table_and_is_described(ros):
    for name in ros.stack.processes:

        def call(kind, service, name=name, **fields):
            client = ros.node.create_client(kind, f"{name}/{service}")
            ros.wait(client.service_is_ready, service)
            return finished(ros, client.call_async(kind.Request(**fields)))

        names = set(call(ListParameters, "list_parameters").result.names)
        names -= {"use_sim_time", "start_type_description_service"}
        assert names == set(parameters_of(name))
        described = call(DescribeParameters, "describe_parameters", names=list(names)).descriptors
        assert all(descriptor.description for descriptor in described)


def test_a_client_gets_results_errors_and_deadlines_and_leaves_the_base_standing(ros, commands):
    with Client("robot1", domain=ros.stack.domain) as robot:
        assert robot.start("solve_model", model="tiger", time_limit=5).wait(120).value > 19
        with pytest.raises(ActionError, match="in a wall") as refusal:
            robot.navigate(*WALL)
        assert refusal.value.code == refusal.value.result.error_code == ErrorCode.GOAL_OCCUPIED
        patrol = robot.start("search", patrol=True)
        ros.wait(lambda: abs(ros.speed) > 0.2, "the robot to move")
        with pytest.raises(DeadlineError, match="search did not finish"):
            patrol.wait(0.1)
        assert patrol.status == GoalStatus.STATUS_CANCELED
        assert_stopped(ros, commands)
        patrol = robot.start("search", patrol=True)
        ros.wait(lambda: abs(ros.speed) > 0.2, "the robot to move again")
    assert patrol.result.error_code == ErrorCode.CANCELED
    assert_stopped(ros, commands)


def test_a_client_names_a_missing_server_and_a_wrong_goal(ros):
    with Client("elsewhere", connect_timeout=0.1, domain=ros.stack.domain) as robot:
        with pytest.raises(DeadlineError, match="no server of /elsewhere/dock"):
            robot.dock(1, 1)
        for action, fields, cause in [
            ("serch", {}, "did you mean 'search'"),
            ("search", {"patrl": True}, "did you mean 'patrol'"),
            ("search", {"patrol": "yes"}, "must be of type 'bool'"),
        ]:
            with pytest.raises(InputError, match=cause):
                robot.start(action, **fields)


def test_ctrl_c_lets_a_callback_finish_and_then_cancels_the_goal(ros, commands):
    heard = []

    def interrupt(feedback):
        if abs(ros.speed) > 0.2 and not heard:
            signal.raise_signal(signal.SIGINT)
            heard.append(feedback)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    goal = ros.send(far_end(ros), interrupt)
    with pytest.raises(KeyboardInterrupt):
        goal.wait()
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert (len(heard), goal.status) == (1, GoalStatus.STATUS_CANCELED)
    assert_stopped(ros, commands)
