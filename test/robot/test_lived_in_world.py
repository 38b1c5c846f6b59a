"""The simulator's laser, walkers and changes, and the measures that judge a trip among them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, episode_of
from ros_helpers import assert_rviz_accepts
from scenes import EAST, WEST, draw
from scipy import ndimage

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros.conversions import scan_message
from pomdp_planners.ros.display.world import world_markers
from pomdp_planners.sim.base import STEP, SimOptions, SimulatedBase
from pomdp_planners.sim.bodies import ScriptedPerson
from pomdp_planners.sim.faults import FaultInjector, with_box
from pomdp_planners.sim.home import Home
from pomdp_planners.sim.measures import closest_person, covered, judge
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.sim.trip import Trip
from pomdp_planners.sim.walkers import Errand, Walker
from pomdp_planners.tasks.navigate.task import NavigateResult
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

HALL = draw([(0, 0, 8, 8)], size=(8, 8))
# Two rooms with two doors, and a table in each.
TWO_DOORS = MapSolver(
    draw(
        [(0.2, 0.2, 4, 5), (4.1, 0.2, 8, 5), (3.9, 0.7, 4.2, 1.6), (3.9, 3.6, 4.2, 4.5)],
        [(1.6, 3, 2.2, 3.5), (6, 3, 6.5, 3.6)],
        size=(8.2, 5.2),
    )
)
START, GOAL = Pose(1, 1.1), (7, 1.1)
ARRIVED = Outcome(ErrorCode.NONE, "")
NO_CHANGES = {f"changes.{name}": 0 for name in ("warp", "moved", "added", "shut")}


def exact_base(start=(4, 4), **options):
    options = SimOptions(laser_noise=0, laser_dropout=0, laser_offset=0, **options)
    return SimulatedBase(HALL, RobotSpec(), Pose(*start), np.random.default_rng(0), options)


def home_of(values, seed=0, maps=TWO_DOORS, start=START, goal=GOAL):
    return Home(maps, Parameters(values), start, goal, seed)


def watch(base, seconds):
    """The people's places (steps, people, 2) while the robot stands."""
    places = []
    for _ in range(round(seconds / STEP)):
        base.step(Command())
        places.append([person.position for person in base.people])
    return np.array(places)


def has_way(world, start, goal, clearance):
    """By a flood over the world's own cells."""
    room = ndimage.distance_transform_edt(world.free) * world.resolution
    parts = replace(world, cells=ndimage.label(room > clearance, np.ones((3, 3)))[0])
    return parts.at(start[:2], 0) == parts.at(goal, 0) != 0


def test_the_laser_has_a_field_of_view_a_least_range_and_a_rate():
    base = exact_base((7.7, 4), laser_field_of_view=180, laser_min_range=0.4, laser_rate=7)
    scan = base.scan()
    assert np.degrees(scan.angles) == pytest.approx(np.arange(-90, 91))
    assert (np.isneginf(scan.ranges) == (np.cos(scan.angles) > 0.3 / 0.4)).all()
    assert sum(bool(base.step(Command()) or base.scan()) for _ in range(60)) == 21


def test_a_laser_that_could_measure_nothing_is_refused():
    with pytest.raises(InputError, match="laser_min_range must be less than laser_range"):
        SimOptions(laser_min_range=2, laser_range=1)


def test_a_scan_and_its_message_say_what_the_laser_can_do():
    base = exact_base(laser_min_range=0.12, laser_range=3.5, laser_sweep=True)
    watch(base, 0.1)
    scan = base.scan()
    message = scan_message(scan, "laser", scan.reach, base.laser.period)
    fields = message.range_min, message.range_max, message.time_increment, message.scan_time
    assert fields == pytest.approx((0.12, 3.5, 0.1 / 360, 0.1))
    assert np.isposinf(scan.ranges).all()


def test_the_laser_sees_two_round_legs_and_between_them():
    base = exact_base(laser_beams=3600)
    base.people.append(ScriptedPerson((5, 4)))
    scan = base.scan()
    x, y = scan.points()[scan.ranges < 2].T
    assert np.hypot(x - 1, np.abs(y) - 0.09) == pytest.approx(0.06)
    width = 2 * math.asin(0.06 / math.hypot(1, 0.09))
    assert len(x) == pytest.approx(2 * width * 3600 / math.tau, abs=2)
    assert x.max() < 1.01
    assert scan.ranges[1800] == pytest.approx(4)


def test_a_script_is_kept_and_legs_swing_within_the_body():
    base, person = exact_base(), ScriptedPerson((1, 1), (3, 1), speed=0.8, since=1, until=5)
    base.people.append(person)
    rows = []
    for _ in range(120):
        base.step(Command())
        rows.append((person.present, person.position[0], *(person.legs[0] - person.position)))
    present, x, ahead, aside = np.transpose(rows)
    times = STEP * np.arange(1, 121)
    assert present.tolist() == ((times > 0.99) & (times < 4.99)).tolist()
    assert x == pytest.approx(np.clip(1 + 0.8 * (times - 1), 1, 3))
    assert ahead.min() < -0.15 < 0.15 < ahead.max()
    assert np.hypot(ahead, aside).max() + 0.06 <= 0.25


def test_walkers_are_solid_and_human_and_stand_in_doors_and_cross_the_trip():
    home = home_of({"sim.people": 3, "sim.changed": True, "changes.shut": 0})
    base = home.make_base(np.random.default_rng(0))
    places = watch(base, 150)
    to_robot = np.linalg.norm(places - START[:2], axis=2)
    assert to_robot[0].min() > 1.5 + 0.39
    assert to_robot.min() > 0.4
    assert np.linalg.norm(places - np.roll(places, 1, axis=1), axis=2).min() > 0.5
    assert Clearance(home.world).of(places).min() > 0.245
    velocities = np.diff(places, axis=0) / STEP
    speeds = np.linalg.norm(velocities, axis=2)
    assert 0.9 < speeds.max() <= 1.2
    assert np.percentile(np.linalg.norm(velocities[4:] - velocities[:-4], axis=2) / 0.2, 99) < 3
    assert (speeds.reshape(-1, 3)[-2400:].reshape(4, 600, 3).max(axis=1) > 0.3).all()  # not stuck
    in_door = np.hypot(places[1:, :, 0] - 4.05, np.abs(places[1:, :, 1] - 2.6) - 1.45) < 0.25
    assert (in_door & (speeds == 0)).sum() * STEP > 3
    assert np.abs(np.diff(np.sign(places[..., 1] - 1.1), axis=0)).sum() / 2 > 5


def walk_at_robot(maps, robot, start, end, seconds):
    home = home_of({}, maps=maps, start=Pose(*robot), goal=None)
    base, errand = home.make_base(np.random.default_rng(0)), Errand(np.array(end), 1.0, 99.0)
    base.people.append(Walker(home.pavement, start, lambda _: errand, np.random.default_rng(1)))
    return watch(base, seconds)[:, 0], base


def test_a_walker_does_not_dodge_but_stops_short_and_then_steps_round():
    maps = MapSolver(HALL)
    alone = walk_at_robot(maps, (7, 7), (1, 4), (7, 4), 4)[0]
    places, base = walk_at_robot(maps, (4, 4), (1, 4), (7, 4), 16)
    gaps = np.hypot(*(places - 4).T) - 0.4
    near = np.argmax(gaps < 0.3)
    assert places[:near] == pytest.approx(alone[:near])
    standing = (np.diff(places, axis=0) == 0).all(axis=1) & (gaps[1:] < 0.1)
    assert 0.5 < standing.sum() * STEP < 3
    assert (gaps.min() > 0, base.contacts) == (True, 0)
    assert places[-1] == pytest.approx((7, 4), abs=0.1)


def test_a_walker_turns_back_from_a_robot_that_fills_the_only_door(flat):
    places = walk_at_robot(flat, (3.15, 2.3), (1, 2.3), (5, 2.3), 10)[0]
    assert 2.65 < places[:, 0].max() < 2.75
    assert np.hypot(*(places[places[:, 0].argmax() :] - (2.7, 2.3)).T).max() > 0.5


def test_on_a_large_floor_the_walkers_keep_near_the_trip():
    maps = MapSolver(draw([(0, 0, 30, 12)], size=(30, 12), resolution=0.1))
    home = home_of({"sim.people": 3}, maps=maps, start=Pose(2, 2), goal=(8, 2))
    assert (watch(home.make_base(np.random.default_rng(0)), 30) < (11.2, 5.2)).all()


def test_walkers_go_further_afield_for_a_trip_in_a_nook():
    maps = MapSolver(draw([(0, 1.3, 5.6, 1.75), (5.5, 0, 9, 3)]))  # too narrow for a person
    home = home_of({"sim.people": 3}, maps=maps, start=Pose(1, 1.52), goal=(2.5, 1.52))
    assert (watch(home.make_base(np.random.default_rng(0)), 1)[..., 0] > 5.5).all()


def test_more_people_than_the_floor_holds_are_refused(flat):
    with pytest.raises(InputError, match=r"room for \d+ people .* not for 100"):
        drive(flat, WEST, (2.5, 1.5), people=100)


@pytest.mark.parametrize("flags", [{}, {"physics": True}, {"people": 1}])
def test_the_person_who_is_sought_has_legs_only_in_a_lived_in_world(flat, flags):
    episode = episode_of(SearchScene(maps=flat, start=Pose(*WEST), person=(2.5, 1.5), **flags))
    episode.truth.watch(episode)
    watch(episode.base, 0.2)
    on_legs = np.hypot(*(episode.base.scan().points() - (1, 0)).T) < 0.25
    assert (on_legs.sum() > 4) == bool(flags)


@pytest.mark.parametrize("seed", range(4))
def test_changes_leave_a_way_though_only_by_the_other_door(seed):
    home = home_of({"sim.changed": True}, seed)
    kinds = [change.kind for change in home.changes]
    assert [kinds.count(kind) for kind in ("shut", "moved", "added")] == [1, 2, 6]
    assert home.reachable
    assert has_way(home.world, START, GOAL, 0.22)
    south = replace(home.world, cells=home.world.cells[:120])
    assert not has_way(south, START, GOAL, 0.05)
    assert home.extra_seconds > 5 * 2 / 0.5  # the detour is longer than 2 m


def test_moved_furniture_is_gone_from_its_place_and_is_as_large():
    world = home_of({"sim.changed": True} | NO_CHANGES | {"changes.moved": 2}).world
    mapped = TWO_DOORS.grid.free.repeat(2, axis=0).repeat(2, axis=1)
    assert (world.free & ~mapped).sum() * 0.025**2 > 0.3
    assert (world.free.sum() - mapped.sum()) * 0.025**2 == pytest.approx(0, abs=0.02)


def test_a_goal_that_is_cut_off_is_known_as_such(flat):
    values = {"sim.changed": True} | NO_CHANGES | {"changes.shut": 2}
    for keep in (True, False):
        home = home_of(values | {"changes.keep_reachable": keep}, 0, flat, Pose(*WEST), EAST)
        assert home.reachable == has_way(home.world, WEST, EAST, 0.2) == keep


def test_with_no_goal_no_room_is_shut_off(flat):
    home = home_of({"sim.changed": True, "changes.added": 0}, 0, flat, Pose(*WEST), None)
    assert has_way(home.world, WEST, EAST, 0.2)


def test_a_warp_alone_displaces_the_map_smoothly_by_its_size():
    posts = [(x, y, x + 0.3, y + 0.3) for x in range(2, 19, 2) for y in range(2, 19, 2)]
    grid = draw([(0, 0, 20, 20)], posts, size=(20, 20), origin=(3, -2, 0.6), resolution=0.1)
    values = {"sim.changed": True} | NO_CHANGES | {"changes.warp": 0.05}
    home = home_of(values, 0, MapSolver(grid), grid.origin.compose(Pose(1, 1)), None)
    labels = ndimage.label(~home.world.free)[0]
    mapped = grid.origin.apply(np.array(posts)[:, :2] + 0.15)
    found = replace(home.world, cells=labels).at(mapped, 0)
    true = home.world.centres(*np.transpose(ndimage.center_of_mass(labels > 0, labels, found)))
    assert true - mapped == pytest.approx(home.warp.at(true), abs=0.014)
    assert np.sqrt(np.mean((true - mapped) ** 2)) == pytest.approx(0.025, rel=0.25)
    assert np.abs(home.warp.at(true + 0.1) - home.warp.at(true)).max() < 0.01


def test_nobody_is_carried_into_what_the_map_lacks(flat):
    base = SimulatedBase(flat.grid, flat.robot, Pose(*WEST), np.random.default_rng(0))
    base.world = with_box(flat.grid, 4.7, 1.6, 3.1)  # which fills the middle room
    for rng in np.random.default_rng(0).spawn(8):
        base.carry(Pose(*WEST))
        FaultInjector(flat, base, WEST, rng, carry=True, boxes=0).step(None)
        assert base.pose.x > 6.3


def test_one_seed_gives_one_home():
    homes = [home_of({"sim.changed": True, "sim.people": 2}, seed) for seed in (5, 5, 6)]
    first, again, other = (watch(home.make_base(np.random.default_rng()), 2) for home in homes)
    assert homes[0].world.fingerprint == homes[1].world.fingerprint != homes[2].world.fingerprint
    assert (first == again).all()
    assert (first != other).any()


def test_rviz_is_shown_the_changes_and_the_walkers():
    home = home_of({"sim.changed": True, "sim.people": 2})
    people = home.make_base(np.random.default_rng(0)).people
    array = world_markers(home.changes, people, "map")
    assert_rviz_accepts(array)
    assert {marker.ns for marker in array.markers} >= {"moved", "added", "shut"}
    shown = [(m.pose.position.x, m.pose.position.y) for m in array.markers if m.ns == "people"]
    assert shown == [tuple(person.position) for person in people]


def trip_of(x, yaw=0.0, **more):
    times = STEP * np.arange(len(x))
    return Trip(ARRIVED, np.column_stack([times, x, 0 * times, yaw + 0 * times]), 0, **more)


def test_the_gap_to_a_person_counts_only_while_some_point_of_the_body_moves():
    steps, disc = np.arange(41), RobotSpec().body
    coming = [np.column_stack([STEP * steps, 0 * steps, 2.5 - 0.05 * steps])]
    assert closest_person(trip_of(0.001 * steps, people=coming), disc) == math.inf
    stopping = trip_of(0.002 * np.minimum(steps - 20, 0), people=coming)
    assert closest_person(stopping, disc) == pytest.approx(1.5 - 0.4)
    box = RobotSpec(footprint="[[0.2, 0.1], [-0.2, 0.1], [-0.2, -0.1], [0.2, -0.1]]").body
    spinning = trip_of(0 * steps, steps * math.pi / 80, people=coming)
    assert closest_person(spinning, disc) == pytest.approx(0.5 - 0.4)
    assert closest_person(spinning, box) == pytest.approx(0.5 - 0.45)


def test_an_honest_ellipse_holds_the_truth_19_times_in_20():
    trip, covariance = trip_of(0.01 * np.arange(4000)), np.array([[4, -3], [-3, 3]]) * 1e-3
    errors = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 4000)

    def coverage(scale):
        claimed = np.tile(scale * covariance.ravel()[[0, 1, 3]], (4000, 1))
        rows = np.column_stack([trip.trajectory[:, 0], trip.trajectory[:, 1:3] + errors, claimed])
        return covered(replace(trip, beliefs=rows)).mean()

    assert coverage(1) == pytest.approx(0.95, abs=0.012)
    assert coverage(1 / 4) == pytest.approx(1 - 0.05 ** (1 / 4), abs=0.025)


def test_a_success_is_overclaimed_beyond_tolerance_and_three_deviations(flat):
    truth = drive(flat, WEST, (2.5, 1.5)).truth
    trips = [Trip(ARRIVED, np.array([[0, 2.5 - miss, 1.5, 0]]), 0) for miss in (0.2, 0.39, 0.41)]
    trials = [truth.trial(trip, NavigateResult(0, 0, 0, deviation=0.05)) for trip in trips]
    figures = judge(trials, flat.robot.body)
    assert [trial.success for trial in trials] == [True, False, False]
    assert (figures["overclaims"], figures["honest_success_rate"]) == (1, pytest.approx(2 / 3))


def test_simulate_takes_the_flags_and_reports_the_measures(cli):
    line = "simulate --map map.yaml --start 1 1.5 0 --goal 2.2 1.5 --episodes 1 --people 1"
    answer = cli(f"{line} --changed --physics --laser-range 3.5")[1]
    assert (answer["reachable"], answer["closest_person"] < 5) == (1, True)
    assert 0 <= answer["coverage"] <= 1
    status, _, said = cli(f"{line} --sensors minimal")
    assert (status, "--people" in said) == (2, True)
