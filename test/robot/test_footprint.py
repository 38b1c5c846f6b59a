import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import draw, write_grid

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.motion.arrival import Heading, check_room
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.ros.parameter_files import read_parameter_file, values_for
from pomdp_planners.tasks.dock.solving import check_dock
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

TEXT = "[[0.5, 0.4], [-0.5, 0.4], [-0.5, -0.4], [0.5, -0.4]]"
BOX = RobotSpec(footprint=TEXT)
POST = Clearance(draw([(0, 0, 6, 6)], [(2.95, 2.95, 3.05, 3.05)], size=(6, 6)))


@pytest.mark.parametrize(
    "written",
    [
        f'"{TEXT}"',
        TEXT,
        '"[ [ .5,0.40 ],[-5e-1, +0.4],\t[-0.5,-0.4] , [0.5,-0.4], ]"',
        "[[0.5, 0.4], [-0.5, 0.4], [-0.5, 0.4], [-0.5, -0.4], [0.5, -0.4], [0.5, 0.4]]",
        "".join(f"\n        - [{x}, {y}]" for x, y in BOX.body.corners),
    ],
)
def test_a_parameter_file_may_write_the_footprint_in_any_usual_way(written, tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(f"/**:\n  ros__parameters:\n    robot:\n      footprint: {written}\n")
    robot = Parameters(values_for(read_parameter_file(path), "", "executor")).robot
    assert robot == BOX
    assert robot.radius == 0.4


@pytest.mark.parametrize("text", ["", "[]", " [ ] "])
def test_an_empty_footprint_leaves_the_disc(text):
    assert RobotSpec(footprint=text) == RobotSpec()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[1, 1], [-1, 0]]", "3 to 200 corners"),
        ("[[1, 1], [1, 1], [1, 1]]", "3 to 200 corners"),
        ("[1, 1, -1, 0, 1, -1]", "list of corners"),
        ("[[1, 1, 0], [-1, 0, 0], [1, -1, 0]]", "list of corners"),
        ("[[1, 1], [-1, nan], [1, -1]]", "list of corners"),
        ("[[1, 1], [-1, 0], [1, -1]", "list of corners"),
        ("[[1, 1], [0, 0], [-1, -1]]", "one line"),
        ("[[1, 1], [-1, -1], [-1, 1], [1, -1]]", "crosses itself"),
        ("[[1, 1], [0, 0], [-1, 1], [-1, -1], [0, 0], [1, -1]]", "one corner twice"),
        ("[[1, 1], [2, 1], [2, -1], [1, -1]]", "origin"),
        ("[[50, 40], [-50, 40], [-50, -40], [50, -40]]", "in metres"),
        ("[[1e999, 1], [-1, 0], [1, -1]]", "in metres"),
        ("[[0.01, 0.01], [-0.01, 0], [0.01, -0.01]]", "wide"),
    ],
)
def test_what_is_no_outline_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=f"footprint .*{cause}"):
        RobotSpec(footprint=text)


def test_the_flag_sets_the_footprint(cli, tmp_path):
    path = write_grid(tmp_path, draw([(0, 0, 4, 0.8)], size=(4, 1)))
    corners = TEXT.replace(" ", "")
    assert cli(f"check {path}")[0] == 0
    code, _, error = cli(f"simulate --map {path} --episodes 1 --footprint {corners}")
    assert (code, "0.45 m of clearance" in error) == (2, True)


@given(st.floats(-3.2, 3.2), st.floats(0.75, 1.2), st.floats(-3.2, 3.2))
def test_the_bodys_clearance_is_its_distance_to_a_post(bearing, distance, yaw):
    pose = Pose(3 + distance * math.cos(bearing), 3 + distance * math.sin(bearing), yaw)
    side = np.linspace(2.95, 3.05, 21)
    post = pose.inverse().apply(np.stack(np.meshgrid(side, side), axis=-1))
    exact = np.linalg.norm(np.maximum(np.abs(post) - (0.5, 0.4), 0), axis=-1).min()
    assert body_clearance(POST, BOX, pose) - BOX.radius == pytest.approx(exact, abs=0.004)


def test_a_goal_is_refused_at_a_heading_that_the_body_has_no_room_for():
    slot = Clearance(draw([(0, 0, 4, 1)], size=(4, 1)))
    check_room(slot, BOX, 2, 0.5, Heading(math.pi, 0.2, required=True))
    check_room(slot, BOX, 2, 0.5, Heading(1.5, 0.2))
    with pytest.raises(InputError, match=r"footprint at the heading 1\.50") as refusal:
        check_room(slot, BOX, 2, 0.5, Heading(1.5, 0.2, required=True))
    assert refusal.value.code == ErrorCode.GOAL_OCCUPIED


@pytest.mark.parametrize("limit", [{"footprint": TEXT}, {"max_reverse_speed": 0}])
def test_what_needs_a_disc_that_reverses_says_so(limit):
    with pytest.raises(InputError, match=next(iter(limit))):
        RobotSpec(minimal_sensors=True, **limit)
    with pytest.raises(InputError, match=f"docking .*{next(iter(limit))}"):
        check_dock(DrivableSpace(POST, RobotSpec(**limit)), (1.5, 1.5))


def test_limits_on_driving_leave_a_policy_fit_and_a_footprint_does_not():
    limited = RobotSpec(max_reverse_speed=0, max_turn_acceleration=1, yaw_tolerance=0.1)
    assert RobotSpec().shares_policies_with(limited)
    assert not RobotSpec(radius=0.4).shares_policies_with(BOX)
    assert [RobotSpec(max_speed=0.3).reverse_speed, limited.reverse_speed] == [0.3, 0]
