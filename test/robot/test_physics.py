"""The base in MuJoCo, against mechanics and geometry."""

import math
import sys

import numpy as np
import pytest
from scenes import draw

from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.base import STEP, SimOptions, SimulatedBase
from pomdp_planners.sim.bodies import ScriptedPerson
from pomdp_planners.sim.physics.base import PhysicsBase
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

HALL = draw([(0, 0, 8, 8)], size=(8, 8))
CENTRE = Pose(4, 4)
EXACT = {"slip": 0, "odometry_scale_error": 0, "odometry_drift": 0}
NOTCHED = "[[0.5, 0.4], [-0.5, 0.4], [-0.5, -0.4], [0.5, -0.4], [0.2, 0.0]]"
both_drives = pytest.mark.parametrize("differential", [False, True])
both_simulators = pytest.mark.parametrize("kind", [SimulatedBase, PhysicsBase])


def base_at(start=CENTRE, kind=PhysicsBase, world=HALL, options=EXACT, **robot):
    return kind(world, RobotSpec(**robot), start, np.random.default_rng(0), SimOptions(**options))


def obey(base, speed, turn_rate, seconds):
    poses = []
    for _ in range(round(seconds / STEP)):
        base.step(Command(speed, turn_rate))
        poses.append(base.pose)
    return np.array(poses)


@both_drives
def test_a_command_takes_effect_a_tenth_of_a_second_late(differential):
    x = obey(base_at(differential=differential), 0.5, 0, 0.2)[:, 0] - 4
    assert abs(x[1]) < 1e-5 < 5e-4 < x[2]


@both_drives
def test_it_stops_in_the_distance_of_its_delay_and_its_braking(differential):
    base = base_at(differential=differential)
    before = obey(base, 0.5, 0, 1.5)[-1, 0]
    after = obey(base, 0, 0, 1)[-1, 0]
    assert after - before == pytest.approx(0.5 * 0.1 + 0.5**2 / (2 * 1.6), abs=0.012)
    assert base.velocity == Command()


def test_no_motor_brakes_harder_than_the_tyres_grip():
    base = base_at(Pose(0.5, 4), max_speed=3, max_acceleration=20, differential=True)
    x = obey(base, 3, 0, 1.5)[:, 0]
    counted = base.odometry.x
    slid = obey(base, 0, 0, 1)[-1, 0] - x[-1]
    assert slid > 3 * 0.1 + 3**2 / (2 * 0.9 * 9.81)
    assert base.odometry.x - counted < slid - 0.05


@pytest.mark.parametrize("robot", [{}, {"footprint": NOTCHED, "turning_radius": 0.9}])
def test_a_car_turns_no_tighter_than_its_radius_and_not_on_the_spot(robot):
    base = base_at(**robot)
    assert obey(base, 0, 2, 0.5)[-1] == pytest.approx(CENTRE, abs=1e-4)
    x, y, _ = obey(base, 0.3, 9, 3)[20:].T
    a, b, c = np.linalg.lstsq(np.column_stack([2 * x, 2 * y, x * 0 + 1]), x * x + y * y)[0]
    assert math.sqrt(c + a * a + b * b) == pytest.approx(base.robot.turning_radius, rel=0.02)


def test_the_steering_takes_time_from_lock_to_lock():
    base = base_at()
    obey(base, 0.3, 1, 1)
    rates = np.diff(obey(base, 0.3, -1, 0.6)[:, 2]) / STEP
    least = 2 * math.atan(0.12 / 0.3) / 3  # s, at 3 rad/s
    assert (np.abs(rates) < 0.97).sum() * STEP == pytest.approx(least, abs=1.5 * STEP)
    assert rates[-1] == pytest.approx(-1, abs=0.01)


def test_a_differential_base_turns_on_the_spot():
    poses = obey(base_at(differential=True), 0, 1, 2)
    assert np.abs(poses[:, :2] - 4).max() < 0.002
    assert poses[-1, 2] - poses[-21, 2] == pytest.approx(1, abs=0.01)


@both_drives
def test_the_encoders_follow_the_truth_but_for_the_tyres_errors(differential):
    def error(options):
        base = base_at(differential=differential, options=options)
        obey(base, 0.4, 0.3, 5)
        return math.dist(CENTRE.compose(base.odometry)[:2], base.pose[:2])

    assert error(EXACT) < 0.01 < 0.02 < error({}) < 0.4


@both_simulators
@pytest.mark.parametrize(("robot", "front"), [({}, 0.15), ({"footprint": NOTCHED}, 0.5)])
def test_a_wall_stops_the_body_and_counts_once_while_the_wheels_spin(kind, robot, front):
    base = base_at(Pose(7, 4), kind, **robot)
    obey(base, 0.5, 0, 4)
    assert (base.contacts, base.pose.x) == (1, pytest.approx(8 - front, abs=0.026))
    assert base.odometry.x > 1.2
    obey(base, -0.3, 0, 1.5)
    assert not base.touching


@both_simulators
def test_a_post_fits_into_the_notch_of_a_polygon(kind):
    world = draw([(0, 0, 8, 8)], [(5, 3.975, 5.05, 4.025)], size=(8, 8), resolution=0.025)
    base = base_at(kind=kind, world=world, footprint=NOTCHED)
    obey(base, 0.2, 0, 5)
    assert (base.contacts, base.pose.x) == (1, pytest.approx(5 - 0.22, abs=0.015))


@both_simulators
def test_a_person_is_solid_but_walking_up_to_a_robot_at_rest_is_no_contact(kind):
    base = base_at(kind=kind)
    base.people.append(person := ScriptedPerson((6, 4), (2, 4)))
    obey(base, 0, 0, 3)
    assert (base.contacts, person.position[0]) == (0, pytest.approx(4.45, abs=0.03))
    obey(base, 0.3, 0, 2)
    assert base.contacts == 1
    assert person.position[0] - base.pose.x == pytest.approx(0.4, abs=0.016)


def test_it_is_put_down_at_rest_and_obeys_no_nonsense():
    base = base_at()
    obey(base, 0.5, 0.5, 1)
    odometry = base.odometry
    base.carry(Pose(2, 6, -2))
    assert obey(base, math.nan, 0, 0.5)[-1] == pytest.approx((2, 6, -2), abs=1e-3)
    assert base.odometry == pytest.approx(odometry, abs=1e-3)


@both_simulators
def test_a_swept_beam_is_taken_from_the_pose_at_its_own_time(kind):
    laser = {"laser_noise": 0, "laser_dropout": 0, "laser_sweep": True, "laser_rate": 5}
    base, rows, scans = base_at(kind=kind, options=laser), [(0, *CENTRE)], []
    for _ in range(30):
        base.step(Command(0.5, 1.2))
        rows.append((base.time, *base.pose))
        scans += filter(None, [base.scan()])
    assert [scan.stamp for scan in scans] == pytest.approx(0.2 * np.arange(7))
    scan, (times, *columns) = scans[-1], np.transpose(rows)
    assert scan.ended == pytest.approx(1.4, abs=0.001)

    def off_the_walls(when):
        x, y, yaw = (np.interp(when, times, column) for column in columns)
        hits = x + 1j * y + np.exp(1j * yaw) * (0.05 + scan.ranges * np.exp(1j * scan.angles))
        return np.abs(np.maximum(np.abs(hits.real - 4), np.abs(hits.imag - 4)) - 4).max()

    assert off_the_walls(scan.times) < 0.001 < 0.3 < off_the_walls(scan.stamp)


def test_without_mujoco_the_flag_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    monkeypatch.delitem(sys.modules, PhysicsBase.__module__)
    status, _, said = cli("simulate --map map.yaml --physics")
    assert (status, "pomdp_planners[physics]" in said) == (2, True)
