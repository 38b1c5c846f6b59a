"""Scans' meanings, clocks that disagree, frames that differ, and how sure an arrival is."""

import math
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from bag_files import START, errors_of, messages, write
from scenes import EAST, WEST, draw, three_rooms

from pomdp_planners.robot import readings
from pomdp_planners.robot.clocks import ClockOffsets
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.localisation.certainty import chance_within, deviation
from pomdp_planners.robot.people.detections import Frame
from pomdp_planners.robot.people.target_belief import TargetBelief
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import patches_around
from pomdp_planners.robot.signals import Hypothesis, PoseBelief
from pomdp_planners.sim.dock import DockScene
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose


def scan_of(ranges, **changes):
    fields = {"angle_min": 0.0, "angle_increment": 0.1, "range_min": 0.12, "range_max": 3.5}
    fields |= {"time_increment": 0.01, "scan_time": 0.2} | changes
    header = SimpleNamespace(stamp=SimpleNamespace(sec=7, nanosec=0))
    return readings.scan_from(SimpleNamespace(header=header, ranges=ranges, **fields), np.eye(4))


def test_a_scan_keeps_the_meanings_of_rep_117():
    inf, nan = math.inf, math.nan
    scan = scan_of([-inf, inf, 3.5, 9, nan, 0, -1, 0.1, 0.12, 3.4])
    np.testing.assert_equal(scan.ranges, [-inf, inf, inf, inf, nan, nan, nan, nan, 0.12, 3.4])
    assert (scan.nearest, scan.reach, scan.ended) == (0.12, 3.5, pytest.approx(7.09))


@pytest.mark.parametrize(
    ("increment", "period"), [(math.nan, 0.2), (0.2, 0.2), (0.03, 0.1), (0.16, 1.47), (0.1, 0)]
)
def test_an_absurd_time_increment_is_distrusted(increment, period):
    assert scan_of([1.0] * 10, time_increment=increment, scan_time=period).beam_seconds == 0


def test_a_delay_that_comes_and_goes_is_no_offset():
    clocks = ClockOffsets()
    for step in range(1, 20):
        clocks.add("laser", step / 10 - (0.9 if step % 4 else 0.05), step / 10)
        clocks.add("odometry", step / 10 + 3, step / 10)
    assert clocks.fault(2).startswith("the odometry's stamps are 3.0 s ahead of this node's clock")
    assert clocks.fault(9) == ""


@pytest.mark.parametrize(("seconds", "words"), [(-3, "3.0 s behind"), (3, "3.0 s ahead of")])
def test_replay_names_the_offset_of_a_bags_odometry(cli, caplog, seconds, words):
    rows = messages()
    for _, topic, message in rows:
        if topic == "/odom":
            message.header.stamp.sec += seconds
    answer = cli(f"replay {write(Path('bag'), rows)} --map house {START}")[1]
    assert f"the odometry's stamps are {words} the laser's" in f"{caplog.text} {answer}"


@pytest.mark.parametrize("late", [0, 1])
def test_base_link_is_tracked_though_the_odometry_is_of_a_frame_behind_it(cli, late):
    rows = messages()
    for row in rows:
        _, topic, message = row
        if topic == "/odom":
            foot = readings.pose_from(message.pose.pose).compose(Pose(-0.2))
            message.child_frame_id, position = "base_footprint", message.pose.pose.position
            position.x, position.y = foot.x, foot.y
        elif topic == "/tf_static":
            row[0] += late * 10**9
            message.transforms.append(link := deepcopy(message.transforms[0]))
            link.header.frame_id, link.child_frame_id = "base_footprint", "base_link"
            link.transform.translation.x = 0.2
    rows = [row for row in rows if row[1] != "/tf"]
    assert cli(f"replay {write(Path('bag'), rows)} --map house {START}")[1]["clock_offset"] == 0
    track = np.genfromtxt("out/trajectory.csv", delimiter=",", skip_header=1)
    assert errors_of(track)[1:].max() < 0.04


def test_the_chance_of_arrival_and_the_deviation_agree_with_sampled_positions():
    rng, long = np.random.default_rng(0), np.array([[0.2, 0.05, 0], [0.05, 0.02, 0], [0, 0, 1]])
    other = Hypothesis(0.3, Pose(1.4, 2.1), 0.01 * np.eye(3))
    belief = PoseBelief(0, Pose(1, 2), long, 0.7, (other,), lost=0.1)
    drawn = [rng.multivariate_normal(p, c, int(w * 1e5)) for w, p, c in belief.hypotheses]
    places = np.vstack(drawn)[:, :2]
    inside = np.hypot(*(places - (1.1, 2)).T) < 0.25
    assert chance_within(belief, (1.1, 2), 0.25) == pytest.approx(0.9 * inside.mean(), abs=0.005)
    longest = np.linalg.svd(places - (1, 2), compute_uv=False)[0] / math.sqrt(len(places))
    assert deviation(belief) == pytest.approx(longest, rel=0.01)


def test_an_arrival_in_a_bare_corridor_says_that_it_is_unsure():
    maps = MapSolver(draw([(0.2, 0.2, 50, 2)], size=(50.2, 2.2)))
    scene = NavigateScene(maps=maps, start=Pose(15, 1.1), goal=(25.0, 1.1), baseline=True)
    trial = Episode(scene, scene.draw(np.random.default_rng(0))).trial()
    result = trial.result
    assert trial.honest_success
    assert (0.3 < result.deviation < 0.7, 0.2 < result.arrival_chance < 0.6) == (True, True)
    assert f"{result.arrival_chance:.0%}" in trial.trip.outcome.message


def test_a_docking_by_laser_does_not_try_to_learn_the_maps_own_error():
    scene = DockScene(maps=MapSolver(three_rooms()), start=Pose(*WEST), goal=(2.6, 0.8))
    episode = Episode(scene, scene.draw(np.random.default_rng(0)))
    tracked = episode.tracker.belief
    wide = np.diag([0.03, 0.03, 0.0]) ** 2
    episode.tracker.belief = lambda: (b := tracked()) and replace(b, covariance=b.covariance + wide)
    trial = episode.trial()
    assert (trial.success, trial.trip.contacts) == (True, 0)
    assert len(episode.task.controller.plans) <= 2


def test_a_targets_belief_moves_to_another_map():
    small, large = draw([(0.1, 0.1, 3.1, 3.1)]), three_rooms()
    belief = TargetBelief(patches_around(MapSolver(small), WEST), DetectorSpec(), TargetOptions())
    for _ in range(5):
        belief.see(0.2, Frame(0.0, 0.2, Pose(0.5, 1.5), np.array([[2.0, 1.5]])))
    belief.move_to(patches_around(MapSolver(large), WEST))
    weights, means = belief.mixture.weights, belief.mixture.means
    old = means[:, 0] < 3.1
    assert np.average(means[old], 0, weights[old]) == pytest.approx((2, 1.5), abs=0.1)
    assert weights[np.hypot(*(means - EAST).T) < 1].sum() > 0.01
