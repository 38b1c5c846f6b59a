import math

import numpy as np
import pytest
from scenes import draw, furnished, three_rooms

from pomdp_planners.errors import InputError
from pomdp_planners.robot.localisation import hypotheses
from pomdp_planners.robot.localisation.evidence import beams_of, cells_of, scan_fit
from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.localisation.scan_matching import ZERO, linearise, tables_of
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.readings import TransformTree
from pomdp_planners.robot.signals import Command, Scan
from pomdp_planners.sim.base import SimOptions, SimulatedBase
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.rotations import yaw_quaternion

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


def test_a_scans_pull_is_the_gradient_of_its_misfit():
    base, tracker = rig()
    seen = tracker.clearance.field, tables_of(base.scan().points())[0], tuple(base.mount)
    poses = np.add(START, (0.011, -0.017, 0.004)) + 1e-7 * np.vstack([np.zeros(3), np.eye(3)])
    found = [linearise(*seen, tuple(pose), ZERO, 0.03) for pose in poses]
    slopes = np.array([each[2][3] - found[0][2][3] for each in found[1:]]) / 1e-7
    assert found[0][1] == pytest.approx(-2 * 0.03**2 * slopes, rel=1e-3)


def test_beams_score_by_whether_they_end_on_a_wall_stop_short_or_pass_through():
    grid = draw([(0, 0, 3, 3), (3.2, 0, 6, 3)])
    seen = Clearance(grid).field, cells_of(grid)
    laser, pose = (0.0, 0.0, 0.0), (1.0, 1.5, 0.0)
    returns = np.array([(2, 0), (0.2, 0), (3.5, 0), (0, 1.5), (1, 0.2), (3, 0.5)])

    def fit(returns):
        return scan_fit(*seen, beams_of(returns, laser), laser, pose, 0.04)

    scores = [fit(each[None]) for each in returns]
    assert scores == pytest.approx([1, 0.25, -1, 1, 0.25, -1], abs=1e-3)
    assert fit(returns) == pytest.approx(np.mean(scores))


def test_prediction_agrees_with_sampled_poses():
    rng, step = np.random.default_rng(0), Pose(1.5, -0.7, 0.4)
    root = 0.03 * rng.normal(size=(3, 3))
    rows = hypotheses.new_rows(np.array([[1, 2, 0.8]]), root @ root.T, 0.0)
    drawn = rng.multivariate_normal(rows[0, :3], root @ root.T, 20_000)
    moved = np.array([Pose(*pose).compose(step) for pose in drawn])
    hypotheses.predict(rows, tuple(step), 0.0, 0.0, 0.0)
    belief = hypotheses.belief_of(0, rows)
    assert belief.pose == pytest.approx(moved.mean(axis=0), abs=0.005)
    assert belief.covariance == pytest.approx(np.cov(moved.T), rel=0.05, abs=5e-5)


def test_the_95_percent_ellipse_holds_the_truth_about_that_often():
    inside = []
    for seed in range(4):
        base, tracker = rig(seed=seed)
        for _ in range(150):
            truth = base.pose
            errors(base, tracker, 1)
            miss, spread = (
                np.subtract(tracker.belief().pose, truth)[:2],
                tracker.belief().covariance,
            )
            inside.append(miss @ np.linalg.solve(spread[:2, :2], miss) < 5.991)
    assert 0.9 < np.mean(inside) < 0.99


def test_with_no_start_it_finds_itself_and_again_after_being_carried():
    base, _ = rig(furnished())
    tracker = Tracker(Clearance(base.world))
    assert errors(base, tracker, 80)[-1] < 0.02
    assert tracker.belief().status == "localised"
    base.carry(Pose(7.8, 0.85, 0))
    errors(base, tracker, 2)
    assert tracker.belief().status != "localised" or tracker.belief().pose.x > 7
    assert errors(base, tracker, 120)[-1] < 0.02
    assert tracker.belief().status == "localised"


def test_twin_rooms_keep_two_hypotheses_until_an_initial_pose_is_given():
    twins = draw([(0, 0, 3, 3), (4, 0, 7, 3)], [(0, 2, 0.6, 3), (4, 2, 4.6, 3)])
    base, _ = rig(twins)
    tracker = Tracker(Clearance(twins))
    errors(base, tracker, 150)
    first, second = tracker.belief().hypotheses
    assert abs(first.pose.x - second.pose.x) == pytest.approx(4, abs=0.03)
    assert (tracker.belief().status, first.weight) == ("ambiguous", pytest.approx(0.5, abs=0.1))
    tracker.reset(base.pose)
    assert errors(base, tracker, 40).max() < 0.03
    assert tracker.belief().status == "localised"


def test_in_another_building_it_is_lost():
    base, _ = rig(
        draw([(0, 0, 12, 9)], [(3, 3, 4, 4), (7, 5, 7.5, 6)], size=(12, 9)), Pose(6, 2, 0)
    )
    tracker = Tracker(Clearance(three_rooms()))
    tracker.reset(START)
    errors(base, tracker, 20)
    assert tracker.belief().status == "lost"


def test_an_outside_localiser_is_carried_on_by_odometry_but_not_for_ever():
    base, _ = rig(draw([(0, 0, 12, 4)]), slip=0, odometry_drift=0, odometry_scale_error=0)
    tracker = Tracker(None, outside=True)
    errors(base, tracker, 10, Command(0.4, 0))
    assert tracker.missing() == "a pose from the outside localiser"
    stamp, then = base.time, base.pose
    errors(base, tracker, 10, Command(0.4, 0))
    tracker.reset(then, np.zeros((3, 3)), stamp)
    assert errors(base, tracker, 120, Command(0.4, 0)).max() < 1e-6
    assert tracker.belief() is None


def test_the_pose_log_sorts_ignores_strays_and_notices_a_jump_back():
    log, stamps = PoseLog(), [10, 10.2, 10.1, 0, 10.3, 1e9, 10.4, 10.5, 10.6]
    assert not any(log.add(stamp, Pose(stamp)) for stamp in stamps)
    assert (log.stamps[-1], log.at(10.45).x) == (10.6, pytest.approx(10.45))
    assert [log.add(stamp, Pose()) for stamp in (1, 1.1, 1.2)] == [False, False, True]
    assert log.stamps == [1, 1.1, 1.2]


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
    assert along > 0.15 > 0.02 > across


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
        tree.add(parent, child, (x, y, 0), yaw_quaternion(yaw))
    assert tree.find("base", "laser") @ (1, 0, 0, 1) == pytest.approx((-1, 6, 0, 1))
    assert tree.find("base", "camera") is None
