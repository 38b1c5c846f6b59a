"""`demo` with physics, changes and people, through the real nodes."""

import numpy as np
import pytest
from PIL import Image, ImageColor

from pomdp_planners.plots.palette import CHANGES, WALKER
from pomdp_planners.robot.readings import seconds
from pomdp_planners.world.bags.reader import Bag


def test_a_lived_in_demo_is_judged_drawn_and_recorded_as_a_real_base(cli, tmp_path):
    scene = "--map map.yaml --start 1 1.5 0 --goal 2.2 1.5 --laser-range 3.5"
    _, answer, said = cli(f"demo {scene} --physics --changed --people 1")
    assert (answer["success"], answer["contacts"], answer["reachable"]) == (True, 0, 1), said
    assert 0 < answer["closest_person"] < 5
    assert 0 <= answer["coverage"] <= 1
    pixels = np.array(Image.open(tmp_path / "out/run.png").convert("RGB"))[:-100]  # not the legend
    for colour in (WALKER, CHANGES["added"]):
        assert (pixels == ImageColor.getrgb(colour)).all(axis=2).sum() > 50
    bag = Bag(tmp_path / "out/bag")
    scans = [bag.decoded(record) for record in bag.records(["/scan"])]
    turns = np.array([seconds(scan.header.stamp) for scan in scans]) / 0.2
    assert (turns, np.median(np.diff(turns))) == (pytest.approx(turns.round()), pytest.approx(1))
    assert (scans[0].time_increment, scans[0].range_max) == pytest.approx((0.2 / 360, 3.5))
