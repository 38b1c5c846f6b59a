"""Coastal navigation: its sensor model, its plans' values, and what comes out of solving."""

import math
from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, everywhere
from hypothesis import given
from scenes import EAST, WEST, draw
from scipy.integrate import quad
from small_models import seeds

from pomdp_planners.errors import PlannerError
from pomdp_planners.robot.driving.coastal import plans
from pomdp_planners.robot.driving.coastal.disambiguation import Disambiguation
from pomdp_planners.robot.driving.coastal.options import CoastalOptions
from pomdp_planners.robot.driving.coastal.sensing import LaserModel, TouchModel
from pomdp_planners.robot.driving.coastal.solver import solve_coastal
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.localisation.corridors import lies_across
from pomdp_planners.robot.localisation.odometry_scale import OdometryScale
from pomdp_planners.robot.localisation.symmetric import PACKED
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions
from pomdp_planners.robot.localisation.tracker import Tracker, TrackerOptions
from pomdp_planners.robot.safety.stalls import StallDetector
from pomdp_planners.robot.signals import Command, Hypothesis, PoseBelief, Scan
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.rays import cast_rays
from pomdp_planners.world.robot_spec import RobotSpec

REACH = 2.0
STAKES = CoastalOptions().stakes(RobotSpec(), TrackerOptions())
SURE = 1e-4 * np.eye(3)
START, GOAL = (1.2, 3.7, 0.0), (13.0, 2.8)


@pytest.fixture(scope="module")
def hall():
    """A bare hall, with one pier on its south wall near the goal."""
    return MapSolver(draw([(0.2, 0.2, 17.2, 7.2)], [(11.5, 0, 12.0, 0.8)], size=(17.4, 7.4)))


def policy_for(maps, goal, sensor=None, stakes=STAKES):
    lattice, walls = maps.solved.lattice, maps.space.clearance.walls
    return solve_coastal(lattice, walls, sensor or LaserModel(REACH), stakes, np.array(goal))


def state_at(maps, policy, place):
    return int(policy.numbers(maps.solved.lattice.state_at.at(place[:2], outside=0)))


def way_from(maps, policy, start, covariance=SURE):
    return policy.places(policy.steps(policy.best(state_at(maps, policy, start), covariance)))


@given(seeds)
def test_the_chance_beyond_a_radius_is_the_integral(seed):
    rng = np.random.default_rng(seed)
    root, radius = rng.normal(0, 0.3, (2, 2)), rng.uniform(0.05, 1)
    covariance = root @ root.T + 1e-6 * np.eye(2)
    small, large = np.linalg.eigvalsh(covariance)

    def tail(angle):
        variance = small * math.sin(angle) ** 2 + large * math.cos(angle) ** 2
        return math.exp(-(radius**2) / (2 * variance))

    exact = quad(tail, 0, math.pi / 2)[0] * 2 / math.pi
    found = plans.chance_beyond(covariance[0, 0], covariance[0, 1], covariance[1, 1], radius)
    assert found == pytest.approx(exact, abs=0.02 if exact < 0.5 else 0.06)


@given(seeds)
def test_a_plan_backed_up_has_the_error_of_a_filter_run_forwards(seed):
    rng = np.random.default_rng(seed)
    steps = [(rng.normal(0, 0.3, 2), rng.normal(0, 8, (rng.integers(3), 3))) for _ in range(12)]
    start = np.diag([*rng.uniform(0, 0.1, 3), STAKES.scale])
    covariance = start
    for (dx, dy), rows in steps:  # a scan by the fixed gain, in Joseph's form; then a move
        gain = np.zeros((4, len(rows)))
        gain[:3] = np.linalg.solve(np.diag(plans.DIAGONAL) + rows.T @ rows, rows.T)
        kept = np.eye(4) - gain @ np.pad(rows, ((0, 0), (0, 1)))
        covariance = kept @ covariance @ kept.T + gain @ gain.T
        move = np.eye(4)
        move[:2, 2:] = (-dy, dx), (dx, dy)
        noise = np.diag([STAKES.position, STAKES.position, STAKES.heading, 0])
        covariance = move @ covariance @ move.T + math.hypot(dx, dy) * noise
    plans.stop(plan := np.empty(plans.COLUMNS), 0.0)
    for (dx, dy), rows in reversed(steps):
        plans.prepend_move(plan, dx, dy, 1.0, STAKES)
        plans.prepend_scan(plan, tuple((rows.T @ rows)[PACKED]), len(rows), 1.0, 0.3, STAKES)
    found = plans.covariance_of(plan, plans.AT_GOAL, tuple(start[PACKED]), STAKES.scale)
    assert found == pytest.approx(covariance[[0, 0, 1], [0, 1, 1]], abs=1e-9)


def test_a_scan_fixes_both_axes_one_or_none(hall):
    places = np.array([(1, 1), (10.7, 1), (6, 1), (6, 3.7)])
    fixes = LaserModel(REACH).fixes(hall.space.clearance.walls, places)
    assert fixes.axes[:, 0].tolist() == [2, 2, 1, 0]
    along, across = fixes.information[2, 0, [0, 3]]
    assert along < 1e-3 * across


def test_a_narrow_laser_fixes_only_what_it_faces(hall):
    sensor, place = LaserModel(REACH, math.pi / 2), np.array([(6.0, 1.0)])
    north, south = sensor.fixes(hall.space.clearance.walls, place).axes[0, [2, 6]]
    assert (north, south) == (0, 1)


def test_the_policy_goes_by_the_wall_and_the_pier_to_an_open_goal(hall):
    way = way_from(hall, policy_for(hall, GOAL), START)
    assert np.median(way[(way[:, 0] > 4) & (way[:, 0] < 10), 1]) < 0.2 + REACH
    assert np.hypot(*(way[-15:] - (11.75, 0.8)).T).min() < REACH


@pytest.mark.parametrize("change", [{"sensor": LaserModel(20)}, {"stakes": "none"}])
def test_it_goes_straight_with_a_long_laser_or_with_nothing_at_stake(hall, change):
    change = (
        {"stakes": STAKES._replace(wrong_stop=0.0, missed_fix=0.0)}
        if "stakes" in change
        else change
    )
    assert way_from(hall, policy_for(hall, (13.0, 3.7), **change), START)[:, 1].min() > 3.4


def test_from_one_place_only_an_unsure_robot_makes_a_detour(hall):
    policy, start = policy_for(hall, GOAL), (13.5, 2.8)
    assert len(way_from(hall, policy, start)) <= 4
    assert way_from(hall, policy, start, np.diag([0.3, 0.3, 0.01]))[:, 1].min() < 0.2 + REACH


def test_by_touch_an_unsure_robot_feels_for_a_wall_first(hall):
    stakes = CoastalOptions().stakes_by_touch(TouchOptions())
    policy = policy_for(hall, (8.0, 1.5), TouchModel(0.4), stakes)
    assert way_from(hall, policy, (7.0, 1.5), np.diag([0.01, 1.0, 0.001]))[:, 1].min() < 0.6


def test_with_two_hypotheses_it_drives_to_where_they_differ(hall):
    policy, pose = policy_for(hall, (7.0, 1.0)), Pose(6.0, 1.0, 0.0)
    twin = Hypothesis(0.5, Pose(11.4, 6.4, math.pi), SURE)
    look, state = Disambiguation(REACH), state_at(hall, policy, pose)
    assert look.way(hall.solved, policy, PoseBelief(0, pose, SURE), state) is None
    way, _ = look.way(hall.solved, policy, PoseBelief(0, pose, SURE, 0.5, (twin,)), state)
    places = way[-1], twin.pose.compose(pose.inverse()).apply(way[-1])
    assert min(math.dist(place, (11.75, 0.8)) for place in places) < REACH


def test_the_policy_arrives_where_the_shortest_path_often_misses(hall):
    def trials(policy):
        return [
            drive(hall, START, GOAL, seed, policy=policy, laser_range=REACH).trial()
            for seed in range(6)
        ]

    coastal = trials("coastal")
    assert sum(trial.success for trial in coastal) >= 5
    assert sum(trial.success for trial in trials("shortest")) <= 3
    for trial in coastal:  # neither the smoother nor TRRT has cut the detour short
        assert np.hypot(*(trial.trip.trajectory[:, 1:3] - (11.75, 0.8)).T).min() < REACH


def test_the_second_rival_keeps_near_walls(hall):
    path = drive(hall, START, GOAL, policy="walls", laser_range=REACH).run().trajectory
    middle = path[(path[:, 1] > 5) & (path[:, 1] < 10), 2]
    assert np.minimum(middle - 0.2, 7.2 - middle).max() < REACH


def test_in_a_home_with_a_good_laser_it_changes_nothing(flat):
    plain = everywhere({"coastal.wrong_stop": 0.0})
    paths = [drive(flat, (*WEST, 0), EAST, given=each).run().trajectory for each in ({}, plain)]
    assert np.array_equal(*paths)


def test_an_unknown_route_is_refused(cli):
    status, _, error = cli("simulate --map map.yaml --policy costal")
    assert (status, "did you mean 'coastal'" in error) == (2, True)


def test_only_a_face_lies_across_a_wall_and_not_its_corner():
    field = Clearance(draw([(0, 0, 8, 4)], [(0, 0, 4, 1)], size=(8, 4))).field
    assert lies_across(field, 4.0, 0.5, (1.0, 0.0, 0.0))
    assert not lies_across(field, 4.03, 1.02, (1.0, 0.0, 0.0))
    assert not lies_across(field, 2.0, 1.0, (1.0, 0.0, 0.0))


@pytest.mark.parametrize("error", [-1.1, -0.6, 0.6, 1.1])
def test_a_belief_that_is_far_off_along_a_wall_is_fixed_by_a_pier(hall, error):
    pose, angles = Pose(10.5, 1.5, 0.0), np.linspace(-math.pi, math.pi, 360, endpoint=False)
    tracker = Tracker(hall.space.clearance.walls, TrackerOptions())
    tracker.reset(pose._replace(x=pose.x + error), np.diag([0.7, 0.02, 0.02]) ** 2)
    tracker.add_odometry(0.0, Pose())
    ranges = cast_rays(hall.grid, pose[:2], angles, 3.5)[0]
    tracker.add_scan(replace(Scan(0.0, angles, ranges), reach=3.5))
    assert math.dist(tracker.belief().pose[:2], pose[:2]) < 0.05


@pytest.mark.parametrize("true", [0.96, 1.0, 1.05])
def test_the_odometrys_scale_is_learnt_between_fixes_and_a_jump_teaches_nothing(true):
    scale, rng, place = OdometryScale(0.1, 0.03), np.random.default_rng(0), 0j
    for step in range(600):
        place += 0.1 * true + rng.normal(0, 0.005) + 3.0 * (step == 300)
        scale.add(0.1 * scale.factor + 0j, place)
    assert scale.factor == pytest.approx(true, abs=0.006)


@pytest.mark.parametrize("fixed", [True, False])
def test_a_belief_that_is_held_back_is_a_stall_unless_fixes_do_it(fixed):
    detector, stalled = StallDetector(by_touch=False), False
    for step in range(100):
        now = 0.05 * step
        covariance = (1 - 0.2 * fixed * max(step // 10 - 5, 0)) ** 2 * np.eye(3)
        detector.sent(Command(0.5), 0.05)
        try:
            detector.check(now, PoseBelief(now, Pose(0.5 * min(now, 3)), covariance))
        except PlannerError:
            stalled = True
    assert stalled != fixed
