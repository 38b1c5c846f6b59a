import math

import numpy as np
import pytest
from scenes import draw, three_rooms

from pomdp_planners.beliefs.ekf import Gaussian, iterated_update
from pomdp_planners.errors import InputError
from pomdp_planners.robot.scan_matching import linearise_scan, mean_misfit
from pomdp_planners.robot.signals import Command, Scan
from pomdp_planners.robot.tracker import Tracker
from pomdp_planners.robot.transform_tree import TransformTree
from pomdp_planners.sim.base import SimOptions, SimulatedBase
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.rotations import rigid_transform, yaw_quaternion

START, CIRCLING = Pose(1.6, 0.8, 0), Command(0.4, 0.5)


def rig(grid=None, start=START, seed=0, **options):
    grid = grid or three_rooms()
    base = SimulatedBase(
        grid, RobotSpec(), start, np.random.default_rng(seed), SimOptions(**options)
    )
    tracker = Tracker(Clearance(grid))
    tracker.reset(start)
    return base, tracker


def errors(base, tracker, steps, command=CIRCLING, deliver=lambda scan: [scan]):
    found = []
    for _ in range(steps):
        tracker.add_odometry(base.time, base.odometry)
        for scan in deliver(base.scan()) if base.steps % 2 == 0 else []:
            tracker.add_scan(scan)
        if belief := tracker.belief():
            found.append(math.dist(belief.pose[:2], base.pose[:2]))
        base.step(command)
    return np.array(found)


def test_a_linear_update_equals_the_kalman_filters():
    rng = np.random.default_rng(0)
    root, sensor, seen = rng.normal(size=(3, 3)), rng.normal(size=(5, 3)), rng.normal(size=5)
    prior = Gaussian(rng.normal(size=3), root @ root.T)
    gain = (
        prior.covariance
        @ sensor.T
        @ np.linalg.inv(sensor @ prior.covariance @ sensor.T + np.eye(5))
    )
    found = iterated_update(
        prior, lambda at: (sensor.T @ sensor, sensor.T @ (seen - sensor @ at.mean))
    )
    assert found.mean == pytest.approx(prior.mean + gain @ (seen - sensor @ prior.mean))
    assert found.covariance == pytest.approx((np.eye(3) - gain @ sensor) @ prior.covariance)


def test_a_scans_pull_is_the_gradient_of_its_misfit():
    base, tracker = rig()
    field, points, laser = tracker.clearance.field, base.scan().points(), np.array(base.mount)
    pose = np.add(START, (0.011, -0.017, 0.004))
    _, pull = linearise_scan(field, pose, np.zeros((3, 3)), points, laser, 0.03)
    misfits = mean_misfit(
        field, pose + 1e-8 * np.vstack([np.zeros(3), np.eye(3)]), points, laser, 0.03
    )
    assert pull == pytest.approx(-2 * len(points) * (misfits[1:] - misfits[0]) / 1e-8, rel=1e-3)


def test_scans_hold_the_pose_while_odometry_drifts():
    base, tracker = rig(seed=1)
    assert errors(base, tracker, 250).max() < 0.02
    assert math.dist(START.compose(base.odometry)[:2], base.pose[:2]) > 0.05
    believed = tracker.belief().pose
    odometry = tracker.map_to_odometry().inverse().compose(believed)
    assert odometry.to(base.odometry)[:2] == pytest.approx((0, 0), abs=0.03)


def test_a_yawed_map_and_an_offset_laser():
    frame = Pose(4, -3, 2.2)
    base, tracker = rig(three_rooms(origin=frame), frame.compose(START), laser_offset=-0.12)
    assert errors(base, tracker, 100).max() < 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_rough_initial_pose_is_corrected_by_the_first_scan(seed):
    base, tracker = rig()
    spread = np.array([0.4, 0.4, 0.25])
    tracker.reset(
        START.compose(Pose(*np.random.default_rng(seed).normal(0, spread))), np.diag(spread**2)
    )
    assert errors(base, tracker, 1)[0] < 0.02


def test_late_scans_are_matched_at_their_own_time():
    waiting = []

    def late(scan):
        waiting.append(scan)
        return [waiting.pop(0)] if len(waiting) > 3 else []

    assert errors(*rig(), 150, deliver=late).max() < 0.04


def test_a_person_in_front_of_the_laser_is_ignored():
    def blocked(scan):
        scan.ranges[100:190] = 0.4
        return [scan]

    assert errors(*rig(), 150, deliver=blocked).max() < 0.03


def test_a_corridor_leaves_its_length_uncertain():
    base, tracker = rig(draw([(0, 0, 40, 1.5)], size=(40, 2)), Pose(15, 0.7, 0))
    errors(base, tracker, 40, Command(0.4, 0))
    along, across, _ = np.sqrt(np.diag(tracker.belief().covariance))
    assert along > 0.15 > 0.01 > across


@pytest.mark.parametrize(
    "deliver", [lambda _: [], lambda s: [Scan(s.stamp, s.angles, s.ranges * np.nan)]]
)
def test_there_is_no_belief_without_usable_scans(deliver):
    base, tracker = rig()
    errors(base, tracker, 4)
    errors(base, tracker, 25, deliver=deliver)
    assert (tracker.belief(), tracker.missing()) == (None, "laser scans")


def test_a_senseless_initial_pose_is_refused():
    with pytest.raises(InputError, match="finite"):
        rig()[1].reset(Pose(math.nan))


def test_a_laser_is_found_through_several_links():
    tree = TransformTree()
    for parent, child, (x, y, yaw) in [
        ("footprint", "base", (1, 0, 0)),
        ("footprint", "/mast", (0, 2, math.pi / 2)),
        ("mast", "laser", (3, 0, 0)),
    ]:
        tree.add(parent, child, rigid_transform((x, y, 0), yaw_quaternion(yaw)))
    assert tree.find("base", "laser") @ (1, 0, 0, 1) == pytest.approx((-1, 6, 0, 1))
    assert tree.find("base", "camera") is None
