"""The tracker where the world is not its map, and with lasers and wheels as they really are."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest
from scenes import draw, furnished

from pomdp_planners.robot.localisation.sweeps import REVERSED, STATED
from pomdp_planners.robot.localisation.tracker import BLIND, SEES_NO_WALLS, Tracker
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED, UNKNOWN
from pomdp_planners.world.rays import cast_rays

ANGLES = np.linspace(-math.pi, math.pi, 360, endpoint=False)
PERIOD = 0.1
CHI_SQUARED_95 = 5.991


class Rig:
    """A robot that moves exactly as told in `world`, with a tracker on `grid`."""

    def __init__(self, world, start, grid=None, *, reach=12.0, scale=1.0, drift=0.02, **more):
        self.world, self.pose, self.odometry, self.time = world, start, Pose(), 0.0
        self.reach, self.scale, self.drift = reach, scale, drift
        self.rng = np.random.default_rng(0)
        self.spoil = lambda ranges: ranges
        self.tracker = Tracker(Clearance(grid or world), **more)
        self.tracker.reset(start)
        self.misses, self.squares, self.statuses = [], [], []

    def drive(self, seconds, speed=0.0, turn_rate=0.0, *, stuck=False):
        for _ in range(round(seconds / PERIOD)):
            distance, turn = speed * PERIOD, turn_rate * PERIOD
            self.time += PERIOD
            self.pose = self.pose if stuck else self.pose.advance(distance, turn)
            self.odometry = self.odometry.advance(
                self.scale * distance, turn + self.drift * distance
            )
            ranges = cast_rays(self.world, self.pose[:2], self.pose.yaw + ANGLES, self.reach)[0]
            ranges = self.spoil(ranges + self.rng.normal(0, 0.015, len(ranges)))
            self.tracker.add_odometry(self.time, self.odometry)
            self.tracker.add_scan(Scan(self.time, ANGLES, ranges, reach=self.reach))
            if belief := self.tracker.belief():
                miss = np.subtract(belief.pose, self.pose)[:2]
                self.misses.append(math.hypot(*miss))
                self.squares.append(miss @ np.linalg.solve(belief.covariance[:2, :2], miss))
            self.statuses.append(belief and belief.status)
        return self

    @property
    def deviation(self):
        return math.sqrt(np.linalg.eigvalsh(self.tracker.belief().covariance[:2, :2])[-1])


def with_walls(grid):
    """As SLAM draws it: thin walls, and unknown space behind them."""
    rows, columns = np.indices(grid.cells.shape)
    deep = Clearance(grid).of(grid.centres(rows, columns)) < -0.1
    return replace(grid, cells=np.where(deep, UNKNOWN, grid.cells))


def painted(grid, box, value):
    zone = draw([box], size=np.multiply(grid.cells.shape[::-1], grid.resolution)).free
    return replace(grid, cells=np.where(zone, value, grid.cells))


def warped(grid, by, wavelength, phases=(0.0, 1.0)):
    """Each wall moves by up to `by` along each axis."""
    places = grid.centres(*np.indices(grid.cells.shape))
    slanted = places @ np.array([[0.6, 0.8], [0.8, -0.6]])
    shifted = places + by * np.sin(math.tau * slanted / wavelength + phases)
    return replace(grid, cells=grid.at(shifted, outside=OCCUPIED))


def legs_at(distance, first=100):
    def spoil(ranges):
        width = math.ceil(math.degrees(0.12 / distance))
        for start in (first, first + 2 * width):
            ranges[start : start + width] = np.minimum(ranges[start : start + width], distance)
        return ranges

    return spoil


HALL = draw([(0.5, 0.5, 11.5, 11.5)], size=(12, 12))
LOUNGE = draw(
    [(0.5, 0.5, 9.5, 7.5), (9.7, 0.5, 13.5, 4.0), (9.4, 1.0, 9.8, 2.0)],
    [(0.5, 0.5, 1.2, 1.5), (12.5, 3.0, 13.5, 4.0), (6.0, 0.5, 7.0, 0.9)],
    size=(14, 8),
)


@pytest.mark.parametrize("legs", [None, 0.6, 1.5, 3.0])
def test_a_hall_beyond_the_lasers_reach_is_crossed_by_odometry(legs):
    rig = Rig(HALL, Pose(1.5, 6, 0), reach=3.5, scale=1.03).drive(4, 0.5)
    rig.spoil = legs_at(legs, 175) if legs else rig.spoil
    before = rig.drive(2, 0.5).deviation
    assert rig.drive(5, 0.5).deviation > 1.5 * before
    rig.drive(5, 0.5).drive(3, 0.3, 0.3)
    assert set(rig.statuses) == {"localised"}
    assert max(rig.squares) < 9
    assert abs(rig.tracker.belief().pose.x - rig.pose.x) < 0.03


def test_seeing_nothing_beside_walls_is_named_and_a_laser_that_recovers_is_trusted():
    rig = Rig(furnished(), Pose(1.6, 1.5, 0), reach=3.5).drive(1)
    rig.spoil = lambda ranges: ranges + np.inf
    rig.drive(2)
    assert (set(rig.statuses[10:]), rig.tracker.blindness) == ({"lost"}, SEES_NO_WALLS)
    rig.spoil = lambda ranges: ranges * np.nan
    assert (rig.drive(1.2).statuses[-1], rig.tracker.blindness) == (None, BLIND)
    rig.spoil = lambda ranges: ranges
    assert (rig.drive(0.1).statuses[-1], rig.tracker.blindness) == ("localised", "")


def test_a_laser_that_goes_blind_in_a_hall_is_noticed_before_the_wall():
    rig = Rig(HALL, Pose(6, 6, 0), reach=3.5)
    rig.spoil = lambda ranges: ranges + np.inf
    while rig.drive(PERIOD, 0.5).statuses[-1] == "localised":
        assert rig.pose.x < 11
    assert rig.pose.x > 8


@pytest.mark.parametrize("value", [OCCUPIED, UNKNOWN])
@pytest.mark.parametrize("reach", [3.5, 12.0])
@pytest.mark.parametrize("zone", [(2.5, 2.2, 6.5, 6.9), (2.5, 2.8, 6.5, 7.5)])
@pytest.mark.parametrize("style", [with_walls, lambda grid: grid])
@pytest.mark.parametrize("x", [11.5, 5.0])
def test_a_painted_zone_does_not_lose_a_robot_beside_it(value, reach, zone, style, x):
    grid = painted(style(LOUNGE), zone, value)
    rig = Rig(LOUNGE, Pose(x, 1.6, math.pi), grid, reach=reach).drive(2)
    rig.drive((x - 2) / 0.5, 0.5).drive(2)
    assert "lost" not in rig.statuses
    assert rig.statuses[-1] == "localised"
    assert rig.misses[-1] < 0.1
    assert max(rig.squares) < 14


@pytest.mark.parametrize("value", [OCCUPIED, UNKNOWN])
def test_a_kidnapping_beside_a_painted_zone_is_noticed(value):
    grid = painted(with_walls(LOUNGE), (2.5, 2.2, 6.5, 6.9), value)
    rig = Rig(LOUNGE, Pose(7, 1.6, math.pi), grid).drive(5, 0.5)
    rig.pose = Pose(11.5, 1.2, 0.5)
    rig.drive(0.3)
    assert rig.statuses[-1] != "localised" or rig.misses[-1] < 0.1
    rig.drive(6, 0.3, 0.5)
    assert (rig.statuses[-1], rig.misses[-1] < 0.05) == ("localised", True)


def test_a_zone_that_is_painted_while_the_robot_stands_beside_it():
    rig = Rig(LOUNGE, Pose(5, 1.8, 0)).drive(2, 0.3)
    rig.tracker.use_map(Clearance(painted(LOUNGE, (3.5, 2.2, 7.5, 6.9), OCCUPIED)))
    assert set(rig.drive(1).drive(3, 0.3).statuses) == {"localised"}


def test_the_robots_own_posts_and_moved_furniture_neither_lose_nor_drag_it():
    world = painted(painted(LOUNGE, (6.0, 0.5, 7.0, 0.9), 0), (5.7, 0.7, 6.7, 1.1), OCCUPIED)
    world = painted(painted(world, (9.5, 1, 9.7, 2), OCCUPIED), (3, 3, 5, 4), OCCUPIED)
    rig = Rig(world, Pose(2, 2, 0), LOUNGE)

    def posts(ranges):
        hidden = np.arange(360) % 90 < 60
        return np.where(hidden, rig.rng.normal(0.14, 0.005, 360), legs_at(0.5, 65)(ranges))

    rig.spoil = posts
    assert set(rig.drive(13, 0.5).statuses) == {"localised"}
    assert np.median(rig.misses) < 0.01
    assert np.mean(np.less(rig.squares, CHI_SQUARED_95)) > 0.9


@pytest.mark.parametrize("command", [(0.5, 0.0), (-0.3, 0.5), (0.0, 1.5)])
@pytest.mark.parametrize("reach", [3.5, 12.0])
def test_wheels_that_spin_do_not_move_the_belief(command, reach):
    rig = Rig(warped(LOUNGE, 0.05, 7), Pose(7, 2, 0), LOUNGE, reach=reach).drive(2, 0.5)
    before = rig.tracker.belief().pose
    rig.drive(10, *command, stuck=True)
    assert before.to(rig.tracker.belief().pose) == pytest.approx((0, 0, 0), abs=0.06)
    assert set(rig.statuses) == {"localised"}


@pytest.mark.parametrize(("turn", "warp"), [(0.0, 0.0), (0.03, 0.0), (0.03, 0.05)])
def test_a_bare_corridor_with_long_odometry_stays_within_the_ellipse(turn, warp):
    grid = draw([(1, 0.5, 35, 2.3)], size=(36, 4), turn=turn)
    start = Pose(yaw=turn).compose(Pose(2, 1.4))
    rig = Rig(warped(grid, warp, 9), start, grid, reach=3.5, scale=1.03).drive(56, 0.5)
    assert 0.5 < rig.misses[-1] < 1.5 * rig.deviation < 2
    assert np.mean(np.less(rig.squares, CHI_SQUARED_95)) > 0.9
    assert rig.drive(8, 0.5).misses[-1] < 0.03 + 1.5 * warp
    assert set(rig.statuses) == {"localised"}


@pytest.mark.parametrize("reach", [3.5, 12.0])
def test_the_ellipse_allows_for_a_warped_map_and_not_for_a_perfect_one(reach):
    rng, squares, grid = np.random.default_rng(0), [], furnished()
    for _ in range(12):
        world = warped(grid, 0.05, rng.uniform(4, 12), rng.uniform(0, math.tau, 2))
        squares += Rig(world, Pose(1.6, 2.3, 0), grid, reach=reach).drive(8, 0.5).squares
    assert 0.9 <= np.mean(np.less(squares, CHI_SQUARED_95)) <= 0.99
    assert Rig(grid, Pose(1.6, 2.3, 0), reach=reach).drive(8, 0.5).deviation < 0.01


@pytest.mark.parametrize("order", [STATED, REVERSED])
def test_a_swept_lasers_beams_are_placed_at_their_own_times(order):
    grid, start, misses = furnished(), Pose(1.7, 1.0, 0), []
    tracker, delays = Tracker(Clearance(grid)), np.arange(360) * 0.2 / 360
    tracker.reset(start)

    def at(time):
        return start.advance(0.5 * time, 1.2 * time)

    for stamp in np.arange(1, 16) * 0.2:
        taken = map(at, stamp + (delays if order == STATED else 0.1 - delays))
        ranges = [
            cast_rays(grid, p[:2], [p.yaw + a], 12) for p, a in zip(taken, ANGLES, strict=True)
        ]
        tracker.add_scan(Scan(stamp, ANGLES, np.ravel(ranges), beam_seconds=delays[1]))
        for time in stamp + np.arange(-5, 11) * 0.02:
            tracker.add_odometry(time, start.to(at(time)))
        misses.append(np.abs(tracker.belief().pose.to(at(time))).max())
    assert tracker.sweep.order == order
    assert max(misses[3:]) < 0.005


@pytest.mark.parametrize(
    ("speed", "turn_rate", "seconds"), [(0.4, 0, 5), (0.4, 1.3, 5), (0, 2, 6.7)]
)
def test_an_outside_localiser_may_be_silent_for_two_metres_of_path(speed, turn_rate, seconds):
    rig = Rig(HALL, Pose(5, 5, 0), outside=True).drive(PERIOD)
    assert rig.drive(seconds - 0.3, speed, turn_rate).statuses[-1] == "localised"
    assert rig.drive(0.6, speed, turn_rate).statuses[-1] is None
    assert "none in the last 2 m" in rig.tracker.missing()


def test_odometrys_noise_at_rest_is_no_driving():
    tracker, rng = Tracker(None, outside=True), np.random.default_rng(0)
    tracker.reset(Pose())
    for step in range(3000):
        tracker.add_odometry(step / 50, Pose(*rng.normal(0, 0.002, 3)))
    assert tracker.missing() is None


class Held(Executor):
    """It runs nothing until it is told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, function, *arguments):
        self.jobs.append((future := Future(), function, arguments))
        return future

    def finish(self):
        while self.jobs:
            future, function, arguments = self.jobs.pop()
            future.set_result(function(*arguments))


def test_the_belief_never_waits_for_the_global_localiser():
    rig = Rig(LOUNGE, Pose(3, 3, 0), background=(background := Held())).drive(2, 0.5)
    rig.tracker.use_map(Clearance(painted(LOUNGE, (8, 6, 8.05, 6.05), OCCUPIED)))
    assert set(rig.drive(1, 0.5).statuses) == {"localised"}
    assert not background.jobs
    rig.pose = Pose(11.5, 1.2, 0.5)
    assert rig.drive(1).statuses[-1] in ("lost", "ambiguous")
    assert len(background.jobs) == 1
    background.finish()
    assert rig.drive(0.2).misses[-1] < 0.03


@pytest.mark.parametrize("steps", [10, 16])
def test_a_belief_that_something_moving_has_led_astray_returns_to_the_odometry(steps):
    def corridor(*trolleys):
        floor = [(0.5, 1, 19.5, 2.6), (11, 2.5, 11.8, 3.5)]
        return draw(floor, [(x, 1, x + 0.3, 1.3) for x in trolleys], size=(20, 4))

    rig = Rig(corridor(9.5), Pose(7, 1.8, 0), reach=3.5).drive(3, 0.5)
    for step in range(1, steps + 1):  # the trolley on the map is pushed on, at the robot's pace
        rig.world = corridor(9.5 + 0.05 * step)
        rig.drive(PERIOD, 0.5)
    rig.world = corridor()
    assert max(rig.misses) > 0.3
    assert rig.drive(3.5 - steps * PERIOD, 0.5).misses[-1] < 0.05


def test_a_few_returns_of_clutter_that_fit_the_map_by_chance_seldom_move_the_belief():
    def hall(places, size):
        things = [(x, y, x + size, y + size) for x, y in places if abs(y - 6) > 0.8]
        return draw([(0.5, 0.5, 19.5, 11.5)], things, size=(20, 12))

    worst = []
    for seed in range(12):  # the map has table legs, and the world has boxes elsewhere
        legs, boxes = np.random.default_rng(seed).uniform((5, 3), (15, 9), (2, 30, 2))
        rig = Rig(hall(boxes, 0.3), Pose(2, 6, 0), hall(legs, 0.1), reach=3.5, drift=0.0)
        worst.append(max(rig.drive(24, 0.5).misses))
    assert np.median(worst) < 0.4
