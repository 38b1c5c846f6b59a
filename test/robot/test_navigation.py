"""The whole loop, without ROS."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest
from episodes import context_at, drive
from scenes import EAST, MIDDLE, WEST, draw, three_rooms

from benchmarks.real_maps import ROUTES
from pomdp_planners import Mixture
from pomdp_planners.errors import ErrorCode
from pomdp_planners.motion.planner import LegPlanner, PlannerOptions
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner, ShortestRoutePlanner
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.sim.episode import run_episodes, summarise
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.shortest import ShortestPaths

START = Pose(*WEST, 0.4)
SURE = 1e-6 * np.eye(3)


def episode_to(solver, goal=EAST, start=START):
    return drive(solver, start, goal)


def step_until(episode, condition):
    while not condition(episode.base.pose):
        assert episode.base.time < 60
        episode.step()


def assert_arrives(trip, goal=EAST):
    assert trip.succeeded(goal, 0.25), trip.outcome
    assert trip.contacts == 0
    assert trip.tightest_turn >= 0.3 - 1e-6


def test_motion_is_continuous_across_legs_and_doors(flat):
    episode = episode_to(flat)
    trip = episode.run(60)
    assert_arrives(trip)
    assert len(episode.task.controller.replan_seconds) >= 4
    speeds = np.hypot(*np.diff(trip.trajectory[:, 1:3], axis=0).T) / 0.05
    assert speeds[20:-20].min() > 0.2


def test_a_slow_planner_makes_the_robot_wait_on_its_path(flat):
    class Slow(Executor):
        def submit(self, job, *args):
            self.due, self.future, self.answer = episode.base.time + 3, Future(), job(*args)
            return self.future

    episode, slow = episode_to(flat), Slow()
    route_planner, planner = (
        PolicyRoutePlanner(flat.policy_for(*EAST)),
        LegPlanner(flat.space.clearance, flat.robot),
    )
    episode.task.controller = Navigator(
        route_planner, planner, EAST, np.random.default_rng(0), background=slow
    )
    slow.due = math.inf
    while episode.task.outcome is None and episode.base.time < 60:
        episode.step()
        if episode.base.time > slow.due and not slow.future.done():
            slow.future.set_result(slow.answer)
    assert_arrives(episode.run(60))


def test_a_robot_pushed_back_into_another_room_carries_on(flat):
    episode = episode_to(flat)
    step_until(episode, lambda pose: pose.x > 6.8)
    episode.base.pose = Pose(1.0, 0.8, 2.5)
    episode.tracker.reset(Pose(1.1, 0.7, 2.4))
    trip = episode.run(90)
    assert trip.succeeded(EAST, 0.25)
    assert trip.contacts == 0


def test_a_user_who_drives_the_robot_back_through_a_door_is_not_fought_for_ever(flat):
    episode = episode_to(flat, MIDDLE, Pose(1.0, 2.3, 0))
    step_until(episode, lambda pose: pose.x > 3.3)
    obey, episode.base.step = episode.base.step, lambda _: obey(Command(-0.4, 0))
    step_until(episode, lambda pose: pose.x < 2.0)
    episode.base.step = obey
    assert_arrives(episode.run(60), MIDDLE)


def test_a_robot_across_a_slot_recovers():
    solver = MapSolver(draw([(0, 0, 3, 3), (2, 1.3, 6, 1.7)]))
    episode = episode_to(solver, WEST, Pose(5, 1.5, 1.5))
    assert_arrives(episode.run(200), WEST)
    assert episode.task.controller.recoveries > 0


def test_when_the_recoveries_fail_there_is_an_error_code(flat):
    """The route planner believes in a door that the planner's map lacks."""
    shut = MapSolver(draw([(0.1, 0.1, 3.1, 3.1)]))
    episode = episode_to(shut, WEST)
    route_planner, planner = (
        PolicyRoutePlanner(flat.policy_for(*EAST)),
        LegPlanner(shut.space.clearance, shut.robot, PlannerOptions(iterations=40)),
    )
    episode.task.controller = Navigator(route_planner, planner, EAST, np.random.default_rng(0))
    trip = episode.run(300)
    assert trip.outcome.code == ErrorCode.NO_PATH
    assert "6 recoveries" in trip.outcome.message
    assert (trip.contacts, episode.base.velocity.speed) == (0, 0)


def test_a_stale_belief_stops_the_base_and_then_the_task(flat):
    episode, commands = episode_to(flat), {}
    task, scan = episode.task, episode.base.scan()
    task.guard.add_belief(PoseBelief(0.2, START, SURE))
    for now in np.arange(0.2, 6, 0.05).tolist():
        task.guard.add_scan(now, replace(scan, stamp=now))
        commands[round(now, 2)] = task.step(now)
    assert commands[0.5].speed > 0
    assert not any(command.speed for t, command in commands.items() if t > 0.72)
    assert task.outcome.code == ErrorCode.NO_BELIEF


def test_a_base_that_does_not_move_ends_the_task(flat):
    navigator = context_at(flat, WEST).follow(flat.policy_for(*EAST), EAST)
    for now in np.arange(0, 62, 0.05).tolist():
        command = navigator.step(now, PoseBelief(now, START, SURE))
    assert (navigator.outcome.code, command) == (ErrorCode.NO_PROGRESS, Command())


def test_a_robot_at_its_goal_stays(flat):
    trip = episode_to(flat, (1.55, 1.5)).run(10)
    assert (trip.outcome.code, trip.length) == (ErrorCode.NONE, 0)


def test_a_goal_just_behind_is_reached_in_reverse(flat):
    trip = episode_to(flat, (0.8, 1.5), Pose(*WEST, 0)).run(20)
    assert_arrives(trip, (0.8, 1.5))
    assert np.abs(trip.trajectory[:, 3]).max() < 0.3


def test_a_start_and_a_goal_inside_the_safety_margin(flat):
    goal = (6.15, 2.5)
    assert_arrives(episode_to(flat, goal, Pose(0.27, 1.0, 3.0)).run(60), goal)


def test_the_maps_yaw_is_honoured():
    frame = Pose(-4, 2, 2.4)
    goal = tuple(frame.apply(EAST))
    episode = episode_to(MapSolver(three_rooms(origin=frame)), goal, frame.compose(START))
    assert_arrives(episode.run(60), goal)


def test_the_baseline_takes_the_shortest_path_whatever_the_covariance(flat):
    route_planner = ShortestRoutePlanner(
        ShortestPaths(flat.space.raster, flat.space.mask), np.array((2.5, 2.5)), 0.5
    )
    route = route_planner.route(Mixture([1], [(0.5, 0.5)], 100 * np.eye(2)), 9, None)
    assert route.seconds_to_goal == pytest.approx(math.hypot(2, 2) / 0.5)
    assert route.points[:, 0] == pytest.approx(route.points[:, 1])


def test_random_tasks_in_the_house():
    solver = MapSolver(load_map(find_map("house")))
    scenes = [NavigateScene(maps=solver, baseline=baseline) for baseline in (False, True)]
    runs = [run_episodes(scene, 8, workers=1) for scene in scenes]
    assert [trial.label["goal"] for trial in runs[0]] == [trial.label["goal"] for trial in runs[1]]
    for figures in map(summarise, scenes, runs):
        assert (figures["success_rate"], figures["contacts"]) == (1, 0)
        assert 1 <= figures["median_path_ratio"] <= 1.3


@pytest.mark.parametrize("name", ROUTES)
def test_the_route_across_a_real_map(data, name):
    file, start, goal = ROUTES[name]
    solver = MapSolver(load_map(data / file))
    trial = drive(solver, start, goal).trial()
    assert_arrives(trial.trip, goal)
    assert trial.trip.length < 1.3 * trial.measures["shortest"]
