import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import draw, three_rooms

from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.curves import Curves
from pomdp_planners.motion.follower import Follower
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.motion.recovery import move_clear, multi_point_turn
from pomdp_planners.motion.route import distance_to_route, smooth_route
from pomdp_planners.motion.trrt import Trrt
from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.base import STEP, SimulatedBase
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.rays import touches
from pomdp_planners.world.robot_spec import RobotSpec

ROBOT = RobotSpec()
HALL = Clearance(draw([(0, 0, 8, 8)], size=(8, 8)))
nearby = st.builds(Pose, st.floats(3, 5), st.floats(3, 5), st.floats(-3.1, 3.1))


def assert_drivable(path, grid):
    turns, steps = np.abs(np.diff(path.heading)), np.diff(path.along)
    assert (turns <= steps / ROBOT.turning_radius + 2e-3).all()
    sideways = [path.pose(i).to(path.pose(i + 1)).y for i in range(len(steps))]
    assert np.abs(sideways).max() < 1e-3
    assert not any(touches(grid, x, y, ROBOT.radius + 0.02) for x, y, _ in path.poses)


def route_through(points, clearance):
    return smooth_route(np.array(points, float), clearance, ROBOT)


def test_curves_of_known_length():
    curves = Curves(0.5)
    back = curves.between(Pose(), Pose(-2, 0, 0))
    assert back.length == pytest.approx(2)
    assert (back.direction == -1).all()
    about_turn = curves.between(Pose(), Pose(0, 0, math.pi))
    assert about_turn.length == pytest.approx(0.5 * math.pi, abs=2e-3)
    assert len(about_turn.cusps) == 2


@given(nearby)
def test_the_follower_ends_on_the_paths_last_pose_despite_slip(end):
    start = Pose(4, 4.01, 0.3)
    path = Curves(0.36).between(start, end)
    base = SimulatedBase(HALL.grid, ROBOT, start, np.random.default_rng(0))
    follower, speeds, command = Follower(path, HALL, ROBOT), [0.0], Command()
    while not follower.finished and len(speeds) < 1000:
        command = Command(*follower.step(base.pose, STEP, command))
        base.step(command)
        speeds.append(command.speed)
        assert abs(follower.error.y) < 0.02
    assert math.dist(base.pose[:2], end[:2]) < 0.02
    assert abs(end.to(base.pose).yaw) < 0.1
    assert (np.multiply(speeds[1:], speeds[:-1]) >= 0).all()  # it stops at each cusp
    assert np.diff(np.abs(speeds)).max() <= ROBOT.max_acceleration * STEP + 1e-9


@pytest.mark.parametrize("way", [1, -1])
def test_the_follower_returns_to_its_path_in_either_direction(way):
    follower = Follower(Curves(0.36).between(Pose(4, 4), Pose(4 + 2 * way, 4)), HALL, ROBOT)
    pose, velocity = Pose(4, 4.1, 0.2), (0.0, 0.0)
    for _ in range(200):
        velocity = follower.step(pose, STEP, velocity)
        pose = pose.advance(velocity[0] * STEP, velocity[1] * STEP)
    assert pose == pytest.approx((4 + 2 * way, 4, 0), abs=0.01)


@pytest.mark.parametrize("yaw", [0.0, 1.5, 3.0, -2.0])
def test_a_leg_through_a_door_is_drivable_and_ends_on_the_route(yaw):
    clearance, start = Clearance(three_rooms()), Pose(2.6, 1.0, yaw)
    route = route_through([start[:2], (2.7, 2.3), (3.7, 2.3), (5, 1)], clearance)
    path = LegPlanner(clearance, ROBOT).plan(start, route, np.random.default_rng(0))
    assert_drivable(path, clearance.grid)
    assert path.pose(0) == start
    assert path.poses[-1, 0] > 3.3
    assert distance_to_route(route, *path.poses[-1, :2]) < 1e-6


def test_one_seed_gives_one_path():
    start, route = Pose(4, 4, 2), route_through([(4, 4), (7, 4)], HALL)
    planner = LegPlanner(HALL, ROBOT)
    first, second = (planner.plan(start, route, np.random.default_rng(7)) for _ in range(2))
    assert np.array_equal(first.poses, second.poses)


def test_the_lowered_cost_keeps_trrt_nearer_to_the_route():
    class Level(Corridor):
        def cost(self, x, y):
            return 0.0

    route, trrt = route_through([(1, 4), (7, 4)], HALL), Trrt(Curves(0.36))

    def mean_offset(kind):
        corridor, rng = kind(HALL, ROBOT, Pose(1, 4), route), np.random.default_rng(0)
        ways = [trrt.search(corridor, Pose(7, 4), 3000, rng, scattered=True) for _ in range(40)]
        return np.mean([abs(pose.y - 4) for way in ways for pose in way])

    assert mean_offset(Corridor) < 0.8 * mean_offset(Level)


def test_an_approximate_solution_is_no_solution():
    clearance = Clearance(three_rooms())
    route = np.column_stack([np.linspace(8.5, 10.5, 20), np.full(20, 1.5), np.zeros(20)])
    corridor = Corridor(clearance, ROBOT, Pose(8.5, 1.5), route)
    assert (
        Trrt(Curves(0.36)).search(corridor, Pose(10.5, 1.5), 200, np.random.default_rng(0)) is None
    )


def test_smoothing_cuts_a_corner_but_keeps_clear_of_it():
    clearance = Clearance(draw([(0, 0, 4, 4)], [(2, 0, 4, 2)]))
    route = route_through([(1.75, 0.5), (1.8, 2.2), (3.5, 2.25)], clearance)
    assert np.abs(np.diff(route[:, 2])).max() < 0.35
    assert clearance.of(route[:, :2]).min() > 0.24


def test_strokes_turn_a_robot_that_stands_across_a_slot():
    clearance = Clearance(draw([(0, 1, 4, 1.45)]))
    corridor = Corridor(
        clearance, ROBOT, Pose(1, 1.225, 1.4), route_through([(1, 1.225), (3, 1.225)], clearance)
    )
    path = multi_point_turn(corridor)
    assert_drivable(path, clearance.grid)
    assert len(path.cusps) > 2
    assert abs(path.poses[-1, 2]) < 0.05


def test_moving_clear_backs_away_from_a_wall():
    start = Pose(7.83, 4, 0)
    corridor = Corridor(HALL, ROBOT, start, route_through([start[:2], (4, 4)], HALL))
    path = move_clear(corridor, np.random.default_rng(0))
    assert (path.direction == -1).all()
    assert HALL.at(*path.poses[-1, :2]) > 0.3
