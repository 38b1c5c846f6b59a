"""The belief over a target, the grammar, and the pursuit in one process."""

import math

import numpy as np
import pytest
from episodes import context_at, episode_of, solve
from scenes import EAST, MIDDLE, WEST

from pomdp_planners import Mixture
from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.robot.people.statements import BEARINGS, NEAR, SIDES, parse_statement
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import Target, TargetTracker, patches_around
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.sim.intercept import InterceptScene
from pomdp_planners.tasks.intercept.controller import PursuitController
from pomdp_planners.tasks.intercept.solving import PursuitProblem
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose

NOBODY = np.zeros((0, 2))


@pytest.fixture(scope="module")
def patches(flat):
    return patches_around(flat, WEST)


@pytest.fixture(scope="module")
def policy(flat):
    return solve(PursuitProblem(), flat)


@pytest.fixture
def tracker(patches):
    return TargetTracker(patches, DetectorSpec(), TargetOptions())


def standing(stamp, place):
    return PoseBelief(stamp, Pose(*place), 1e-4 * np.eye(3))


def watch(tracker, place, seen, frames, first=0):
    for frame in range(first, first + frames):
        tracker.add_frame(0.2 * frame, np.reshape(seen, (-1, 2)), in_map=True)
        target = tracker.step(standing(0.2 * frame, place))
    return target.mixture


def by_room(mixture):
    return np.histogram(mixture.means[:, 0], [0, 3.15, 6.25, 12], weights=mixture.weights)[0]


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("She is north of you.", "north of you"),
        ("he's to the SOUTH-WEST", "south-west of you"),
        ("northeast of you", "north-east of you"),
        ("near you", "near you"),
        ("she isn't close to you", "not near you"),
        ("far away", "not near you"),
        ("on your left", "left of you"),
        ("the person is ahead", "in front of you"),
        ("in the {0}", "in {0}"),
        ("she is not in {1}!", "not in {1}"),
    ],
)
def test_the_grammar(patches, text, meaning):
    names = patches.floor.names
    assert str(parse_statement(text.format(*names), patches.floor)) == meaning.format(*names)


@pytest.mark.parametrize("text", ["", "not", "in the attic", "up", "north of me", "x" * 10**5])
def test_the_reply_to_anything_else_lists_what_is_understood(patches, text):
    with pytest.raises(InputError, match="not understood") as caught:
        parse_statement(text, patches.floor)
    assert all(phrase in str(caught.value) for phrase in (*BEARINGS, NEAR, *patches.floor.names))
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize("text", ["east of you", "not near you", "behind you"])
def test_a_statement_agrees_with_bayes_rule_on_the_floors_points(patches, tracker, text):
    floor, pose = patches.floor, Pose(*MIDDLE, 2.0)
    exact = parse_statement(text, floor).likelihood(
        floor, pose, TargetOptions(), floor.points, floor.room
    )
    assert tracker.hear(text, pose).startswith(f"understood: {text}")
    mixture = tracker._belief.mixture
    assert mixture.mean == pytest.approx(exact @ floor.points / exact.sum(), abs=0.05)
    assert mixture.covariance == pytest.approx(np.cov(floor.points.T, aweights=exact), abs=0.15)


def test_a_bearing_and_a_side_point_the_right_way(patches):
    for text, room in (("east of you", 2), ("west of you", 0), ("left of you", 0)):
        tracker = TargetTracker(patches, DetectorSpec(), TargetOptions())
        tracker.hear(text, Pose(*MIDDLE, math.pi / 2))
        assert by_room(tracker._belief.mixture)[room] > 0.6


def test_seeing_nobody_clears_a_room_but_not_those_behind_walls(tracker):
    west, middle, east = by_room(watch(tracker, WEST, NOBODY, 15))
    assert west < 0.01
    assert min(middle, east) > 0.35


def test_detections_fix_the_target_and_one_false_alarm_does_not_move_it(tracker):
    assert math.dist(watch(tracker, WEST, (2.5, 0.6), 6).mean, (2.5, 0.6)) < 0.15
    assert math.dist(watch(tracker, WEST, (0.5, 2.6), 1, first=6).mean, (2.5, 0.6)) < 0.4


def test_the_belief_spreads_by_the_door_and_not_through_the_wall(flat, tracker):
    watch(tracker, WEST, (2.85, 0.4), 10)
    for frame in range(12):
        mixture = tracker.step(standing(2.5 + 0.6 * frame, WEST)).mixture
    beyond = (mixture.means[:, 0] > 3.2) & (mixture.means[:, 0] < 4.2)
    behind_wall, behind_door = (
        mixture.weights[beyond & (abs(mixture.means[:, 1] - y) < 0.5)].sum() for y in (0.5, 2.4)
    )
    assert behind_wall < 0.01 < behind_door
    samples = mixture.sample(5000, np.random.default_rng(0))
    assert np.mean(flat.grid.at(samples, outside=100) != 0) < 0.03


def test_ten_thousand_contradictory_updates_leave_a_sound_belief(flat, patches, tracker):
    rng, points = np.random.default_rng(0), patches.floor.points
    places = [*BEARINGS, *SIDES, NEAR, *(f"in {name}" for name in patches.floor.names)]
    for step in range(2500):
        pose, place = Pose(*rng.choice(points)), rng.choice(places)
        for text in (place, f"not {place}", rng.choice(places)):
            assert tracker.hear(text, pose).startswith("understood")
        tracker.add_frame(0.2 * step, rng.normal(0, 2, (rng.integers(3), 2)))
        mixture = tracker.step(standing(0.2 * step, pose)).mixture
    assert (len(mixture), mixture.total) == (len(patches), pytest.approx(1))
    assert mixture.weights.min() > 0
    assert np.linalg.eigvalsh(mixture.covariances).min() > 0
    assert flat.space.clearance.of(mixture.means).min() > 0
    assert math.dist(watch(tracker, EAST, (8, 1), 8, first=2500).mean, (8, 1)) < 0.2


@pytest.mark.parametrize("baseline", [False, True])
def test_the_robot_goes_by_the_doors_to_a_person_two_walls_away(flat, baseline):
    scene = InterceptScene(maps=flat, baseline=baseline, start=Pose(*WEST), person=EAST)
    for seed in range(2):
        trial = episode_of(scene, seed).trial()
        assert (trial.success, trial.trip.contacts) == (True, 0)


def test_the_policy_takes_the_heading_of_a_known_target(policy):
    for action in range(8):
        place = 2 * np.array([math.cos(action * math.pi / 4), math.sin(action * math.pi / 4)])
        assert policy.action(Mixture([1], [place], 0.1 * np.eye(2))) == action


def test_a_silent_detector_keeps_the_base_still_and_ends_the_pursuit(flat, patches, tracker):
    pursuer = PursuitController(context_at(flat, WEST), patches.floor, None)
    for step in range(200):
        robot = standing(0.05 * step, WEST)
        pursuer.target = tracker.step(robot) or pursuer.target
        assert pursuer.step(robot.stamp, robot) == Command()
    assert isinstance(pursuer.target, Target)
    assert pursuer.outcome.code == ErrorCode.NO_DETECTIONS


def test_simulate_intercepts(cli):
    status, answer, _ = cli(
        "simulate --task intercept --map map.yaml --episodes 2 --target speed=0.3"
    )
    assert (status, answer["success_rate"], answer["contacts"]) == (0, 1, 0)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--task intercept --goal 1 1", "--goal does not apply"),
        ("--statement-period 3", "--statement-period does not apply"),
        ("--task intercept --policy tour", "unknown policy"),
        ("--task intercept --target sped=1", "did you mean 'speed'"),
        ("--task intercept --person 3.15 0.5", "free space"),
    ],
)
def test_bad_flags_are_named(cli, flags, cause):
    status, answer, _ = cli(f"simulate --map map.yaml {flags}")
    assert (status, cause in answer["message"]) == (2, True)
