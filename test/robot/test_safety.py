"""Obstacles that the map lacks, limits, faults and doubt, in one process."""

import math

import numpy as np
import pytest
from episodes import drive
from scenes import EAST, WEST, draw, furnished, three_rooms

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.driving.hypothesis_selector import HypothesisSelector
from pomdp_planners.robot.driving.legs import position_at
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.safety.laser_guard import LaserGuard
from pomdp_planners.robot.signals import Command, Hypothesis, PoseBelief
from pomdp_planners.sim.base import SimulatedBase
from pomdp_planners.sim.faults import with_box
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

SURE = 1e-4 * np.eye(3)


def episode(maps, start=WEST, goal=EAST, seed=0):
    return drive(maps, start, goal, seed)


def test_the_live_clearance_is_the_least_distance_as_points_come_and_go():
    rng, grid = np.random.default_rng(0), three_rooms(origin=(3, -1, 0.7))
    live = LiveClearance(mapped := Clearance(grid), RobotSpec())
    points, probes = (grid.origin.apply(rng.uniform(0, (9, 3), (n, 2))) for n in (30, 2000))
    live.change(points[:0], points, points)
    live.change(points[:20], points[:0], points[20:])
    nearest = np.linalg.norm(probes[:, None] - points[20:], axis=2).min(axis=1)
    assert live.of(probes) == pytest.approx(
        np.minimum(mapped.of(probes), nearest).clip(max=1), abs=0.02
    )


def guarded(command, steps, world=None, scans=True, lost=0.0):
    """What the guard makes of a reckless task, on an empty map."""
    grid, robot, sent = draw([(0, 0, 12, 4)]), RobotSpec(), []
    base = SimulatedBase(world or grid, robot, Pose(2, 2), np.random.default_rng(0))
    guard = LaserGuard(LiveClearance(Clearance(grid), robot), robot, NavigatorOptions(), 0.0)
    for step in range(steps):
        if (scan := base.scan()) and (scans or step < 20):
            guard.add_scan(base.time, scan)
        guard.add_belief(PoseBelief(base.time, base.pose, SURE, lost=lost))
        guard.check(base.time)
        sent.append(guard.limit(base.time, command))
        base.step(sent[-1])
    return base, np.array(sent)


def test_speed_acceleration_and_turning_are_limited_along_the_same_arc():
    sent = guarded(Command(9, 9), 40)[1]
    assert sent[-1] == pytest.approx((0.5, 0.5))
    assert np.diff(sent[:, 0]).max() == pytest.approx(0.8 * 0.05)
    assert guarded(Command(0.5, 50), 20)[1][-1] == pytest.approx((0.02, 2))
    assert not guarded(Command(math.nan, 0), 5)[1].any()


@pytest.mark.parametrize(("speed", "box", "side"), [(0.5, (4, 2), 0.4), (-0.5, (0.8, 2.05), 0.1)])
def test_a_task_that_drives_at_an_obstacle_is_stopped_short_of_it(speed, box, side):
    """The post could be a leg, so the robot first waits at a distance for it to move."""
    base, sent = guarded(Command(speed, 0), 320, with_box(draw([(0, 0, 12, 4)]), *box, side))
    assert (base.contacts, sent[-10:].any()) == (0, False)
    assert abs(base.pose.x - box[0]) < side / 2 + 0.3


def test_cut_scans_and_being_lost_stop_the_base_and_then_end_the_task():
    sent = guarded(Command(0.5, 0), 40, scans=False)[1]
    assert sent[19, 0] == 0.5
    assert not sent[28:].any()
    for fault, code in (({"scans": False}, ErrorCode.NO_SCANS), ({"lost": 0.9}, ErrorCode.LOST)):
        with pytest.raises(PlannerError) as caught:
            guarded(Command(0.5, 0), 200, **fault)
        assert caught.value.code == code


@pytest.mark.parametrize("faults", [{"boxes": 3}, {"carry": True}])
@pytest.mark.parametrize("seed", range(3))
def test_the_robot_arrives_in_spite_of_boxes_or_being_carried(faults, seed):
    trial = drive(MapSolver(furnished()), WEST, EAST, seed, **faults).trial()
    assert (trial.success, trial.trip.contacts) == (True, 0)
    leap = np.hypot(*np.diff(trial.trip.trajectory[:, 1:3], axis=0).T).max()
    assert trial.measures["boxes"] > 0 if "boxes" in faults else leap > 0.3


def test_a_shut_door_changes_the_top_levels_route():
    rooms = [(0.1, 0.1, 4, 3), (4.1, 0.1, 8, 3), (0.1, 3.1, 8, 6)]
    doors = [(3.9, 0.5, 4.2, 1.3), (0.5, 2.9, 1.3, 3.2), (6.7, 2.9, 7.5, 3.2)]
    maps = MapSolver(draw([*rooms, *doors], size=(9, 7)))
    assert episode(maps, (1, 1), (6, 1)).run(60).trajectory[:, 2].max() < 2
    run = episode(maps, (1, 1), (6, 1))
    run.base.world = with_box(maps.grid, 4.05, 0.9, 0.8)
    trip = run.run(120)
    assert (trip.succeeded((6, 1), 0.25), trip.contacts) == (True, 0)
    assert trip.trajectory[:, 2].max() > 3.1
    assert run.task.navigator.leg.route.revision > 0


def test_with_the_only_door_shut_it_waits_and_then_says_so(flat):
    run = episode(flat)
    run.base.world = with_box(flat.grid, 6.25, 0.8, 0.8)
    trip = run.run(120)
    assert (trip.outcome.code, trip.contacts) == (ErrorCode.BLOCKED, 0)


def test_an_obstacle_that_goes_away_is_forgotten(flat):
    run = episode(flat)
    run.base.world = with_box(flat.grid, 3.15, 2.3, 0.8)
    run.run(3)
    run.base.world = flat.grid
    assert run.run(60).succeeded(EAST, 0.25)


def test_a_differential_base_turns_on_the_spot_and_never_reverses():
    maps = MapSolver(three_rooms(), robot=RobotSpec(differential=True))
    trip = episode(maps, (*WEST, math.pi)).run(60)
    assert (trip.succeeded(EAST, 0.25), trip.contacts) == (True, 0)
    steps, yaws = np.diff(trip.trajectory[:, 1:3], axis=0), trip.trajectory[:-1, 3]
    assert np.min(steps[:, 0] * np.cos(yaws) + steps[:, 1] * np.sin(yaws)) >= 0


@pytest.mark.parametrize("start", [(1.0, 1.0, 0.0), (5.0, 1.0, 0.0)])
def test_from_one_of_two_like_rooms_it_drives_until_it_knows_which(start):
    rooms = [(0.1, 0.1, 3.1, 3), (4.1, 0.1, 7.1, 3), (0.1, 3.6, 11, 5)]
    maps = MapSolver(draw([*rooms, (2.2, 2.9, 3.0, 3.7), (6.2, 2.9, 7.0, 3.7)], size=(12, 6)))
    run = episode(maps, start, (1.0, 1.1))
    run.tracker = Tracker(maps.space.clearance)
    run.run(0.5)
    assert run.belief.status == "ambiguous"
    trip = run.run(200)
    assert (trip.succeeded((1.0, 1.1), 0.25), trip.contacts) == (True, 0)


def test_near_hypotheses_enter_the_policys_belief_and_far_ones_forbid_arrival():
    others = Hypothesis(0.3, Pose(5, 0), SURE), Hypothesis(0.2, Pose(0.3, 0), SURE)
    belief, selector = PoseBelief(0, Pose(), SURE, 0.5, others), HypothesisSelector()
    assert [h.pose.x for h in selector.select(belief).hypotheses] == [0, 5, 0.3]
    assert position_at(Pose(), selector.select(belief)).means[:, 0].tolist() == [0, 0.3]
    assert not selector.has_arrived(belief, (0, 0), 0.25)
    assert selector.select(belief).pose.x == 5
    selector.reject(belief)
    assert selector.select(belief).pose.x == 0
