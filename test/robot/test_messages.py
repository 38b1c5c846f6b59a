import math

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from ros_helpers import assert_rviz_accepts
from scenes import draw, space_of, three_rooms

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot import readings
from pomdp_planners.robot.signals import Hypothesis, PoseBelief, Scan
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.display import markers
from pomdp_planners.world.floor_plan import find_rooms
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.rotations import rigid_transform
from pomdp_planners_msgs import msg


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def test_the_error_codes_agree():
    constants = {
        name: getattr(msg.ErrorCode, name)
        for name in dir(type(msg.ErrorCode))
        if name.isupper() and name[0] != "_"
    }
    assert constants == {code.name: code.value for code in ErrorCode}


@pytest.mark.parametrize("yaw", [0, 1.0, -2.5, math.pi, -math.pi, 7.0])
def test_a_map_keeps_its_fingerprint_on_the_wire(yaw):
    grid = three_rooms(origin=(-1.47, 13.8, yaw), resolution=0.03)
    assert (
        convert.grid_from(sent(convert.grid_message(grid, 0, "map"))).fingerprint
        == grid.fingerprint
    )


def test_a_belief_survives_the_wire_with_yaw_in_the_sixth_place():
    belief = PoseBelief(12.35, Pose(1, 2, -3), np.array([[4, 1, 0.5], [1, 5, 0.2], [0.5, 0.2, 6]]))
    message = sent(convert.belief_message(belief, "map"))
    assert message.components[0].covariance[[5, 35]].tolist() == [0.5, 6]
    back = convert.belief_from(message)
    assert (back.stamp, *back.pose) == pytest.approx((12.35, 1, 2, -3))
    assert np.array_equal(back.covariance, belief.covariance)


def test_a_belief_keeps_its_rivals_and_its_doubt_on_the_wire():
    rival = Hypothesis(0.3, Pose(5, 6, 1), 2 * np.eye(3))
    belief = PoseBelief(1, Pose(1, 2), np.eye(3), 0.7, (rival,), 0.2)
    back = convert.belief_from(sent(convert.belief_message(belief, "map")))
    assert (back.weight, back.lost, back.confidence) == pytest.approx((0.7, 0.2, 0.56))
    assert back.others[0].pose == pytest.approx(rival.pose)
    assert_rviz_accepts(markers.belief_markers(back, RobotSpec().body, "map"))


def test_an_upside_down_lasers_valid_returns_land_where_its_transform_puts_them():
    scan = Scan(0, np.array([0.3, 0.8, 1.3, 1.8]), np.array([2.0, np.nan, 0.0, 99.0]))
    mount = rigid_transform((0.1, 0.2, 0.3), (math.cos(0.4), math.sin(0.4), 0, 0))
    points = readings.scan_from(
        sent(convert.scan_message(scan, "laser", 10.0, 0.1)), mount
    ).points()
    expected = mount @ (2 * math.cos(0.3), 2 * math.sin(0.3), 0, 1)
    assert points == pytest.approx(expected[None, :2], abs=1e-6)


def test_markers_of_nothing_are_valid():
    nothing = np.zeros((0, 2))
    assert_rviz_accepts(markers.room_markers(find_rooms(space_of(draw([(0, 0, 2, 2)]))), "map"))
    assert_rviz_accepts(markers.policy_markers(nothing, nothing, "map"))
    assert_rviz_accepts(markers.path_markers(np.zeros((1, 2)), nothing, (1, 1), "map"))


def test_room_tiles_lie_on_their_rooms_in_a_yawed_map():
    plan = find_rooms(space_of(three_rooms(origin=(3, 1, 2.0))))
    floors = [
        marker for marker in markers.room_markers(plan, "map").markers if marker.ns == "rooms"
    ]
    assert len(floors) == 4
    for floor in floors:
        tiles = readings.pose_from(floor.pose).apply([(p.x, p.y) for p in floor.points])
        assert np.mean(plan.room_labels.at(tiles + 1e-3, outside=-1) == floor.id) > 0.8


def test_the_ellipse_is_the_95_percent_contour():
    covariance = np.array([[0.3, 0.1, 0], [0.1, 0.2, 0], [0, 0, 1]])
    ellipse = markers.belief_markers(
        PoseBelief(0, Pose(1, 2), covariance), RobotSpec().body, "map"
    ).markers[2]
    offsets = np.array([(p.x - 1, p.y - 2) for p in ellipse.points])
    squares = np.sum(offsets @ np.linalg.inv(covariance[:2, :2]) * offsets, axis=1)
    assert squares == pytest.approx(-2 * math.log(0.05), rel=1e-3)
