import math

import numpy as np
import pytest
from scenes import draw

from pomdp_planners.errors import InputError
from pomdp_planners.robot.signals import Command
from pomdp_planners.sim.base import STEP, SimulatedBase
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

CENTRE = Pose(4, 4)


def base_at(start=CENTRE):
    return SimulatedBase(
        draw([(0, 0, 8, 8)], size=(8, 8)), RobotSpec(), start, np.random.default_rng(0)
    )


def test_no_command_beats_the_cars_limits():
    base, rng = base_at(), np.random.default_rng(1)
    for command in rng.normal(0, (2, 30), (40, 2)).repeat(10, axis=0):
        before = base.pose
        base.step(Command(*command))
        step = before.to(base.pose)
        assert math.hypot(*step[:2]) <= 0.5 * STEP + 1e-12
        assert 0.3 * 2 * abs(math.sin(step.yaw / 2)) <= math.hypot(*step[:2]) + 1e-12
    assert math.dist(base.pose[:2], CENTRE[:2]) > 0.1


@pytest.mark.parametrize("command", [Command(0, 1), Command(math.nan, 0)])
def test_it_neither_spins_on_the_spot_nor_obeys_nonsense(command):
    base = base_at()
    base.step(command)
    assert base.pose == CENTRE


def test_a_wall_stops_the_base_and_counts_once_while_the_wheels_spin():
    base = base_at(Pose(7, 4))
    for _ in range(100):
        base.step(Command(0.5, 0))
    assert base.contacts == 1
    assert 7.82 < base.pose.x <= 7.85
    assert base.odometry.x > 2


def test_the_laser_measures_from_its_mount_with_the_stated_noise():
    scan = base_at().scan()
    exact = np.minimum(
        (4 - 0.05 * np.sign(np.cos(scan.angles))) / np.abs(np.cos(scan.angles)),
        4 / np.maximum(np.abs(np.sin(scan.angles)), 1e-9),
    )
    errors = (scan.ranges - exact)[np.isfinite(scan.ranges)]
    assert 345 < len(errors) < 360
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.015), abs=0.003)


def test_a_start_against_a_wall_is_refused():
    with pytest.raises(InputError, match="no room for a robot"):
        base_at(Pose(0.1, 4))
