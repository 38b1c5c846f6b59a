"""`demo`, as a process of its own."""

import json
import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from ros_helpers import assert_all_end, descendants

from pomdp_planners.resources import find_map
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.rays import touches

COMMAND = [sys.executable, "-m", "pomdp_planners"]


def test_the_demo_drives_through_the_house(tmp_path):
    done = subprocess.run(
        [*COMMAND, "demo", "--json", "--out", tmp_path], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert (answer["success"], answer["contacts"]) == (True, 0)
    assert "driving" in done.stderr
    assert (tmp_path / "trajectory.csv").read_text().startswith("t,x,y,yaw\n")
    rows = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1)
    assert 0 < np.diff(rows[:, 0]).min() <= np.diff(rows[:, 0]).max() <= 0.1
    assert rows[0, 1:] == pytest.approx(answer["start"])
    assert math.dist(rows[-1, 1:3], answer["goal"]) < 0.25
    steps, turns = np.hypot(*np.diff(rows[:, 1:3], axis=0).T), np.diff(np.unwrap(rows[:, 3]))
    assert (np.abs(turns) <= 1.001 * steps / 0.3 + 1e-8).all()
    grid = load_map(find_map("house"))
    assert not any(touches(grid, x, y, 0.15) for x, y in rows[:, 1:3])
    assert Image.open(tmp_path / "run.png").width > 1000


def test_the_demo_takes_the_nodes_parameter_file(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {stamped_cmd_vel: true, map_frame: world, robot.max_speed: 0.2}}\n"
        "sim_base: {ros__parameters: {sim: {laser_beams: 200}}}\n"
    )
    status, answer, _ = cli("demo --map map.yaml --start 1 1.5 0 --goal 2.5 1.5 --params p.yaml")
    assert (status, answer["success"]) == (0, True)
    rows = np.loadtxt(tmp_path / "out/trajectory.csv", delimiter=",", skiprows=1)
    speeds = np.hypot(*np.diff(rows[:, 1:3], axis=0).T) / np.diff(rows[:, 0])
    assert speeds.max() == pytest.approx(0.2, abs=0.01)
    assert "sim.laser_beams: 200" in (tmp_path / "out/nodes/sim_base.yaml").read_text()


@pytest.mark.parametrize(
    ("phase", "number"),
    [("solving", signal.SIGINT), ("driving", signal.SIGINT), ("solving", signal.SIGKILL)],
)
def test_an_interrupted_demo_leaves_no_process(tmp_path, monkeypatch, phase, number):
    if scene := ["--map", "office"] if phase == "solving" else []:
        monkeypatch.setenv("POMDP_PLANNERS_CACHE", str(tmp_path))
    with subprocess.Popen(
        [*COMMAND, "demo", *scene, "--out", tmp_path], stderr=subprocess.PIPE, text=True
    ) as demo:
        assert any(line.startswith(phase) for line in demo.stderr)
        family = descendants(demo.pid)
        demo.send_signal(number)
        said = demo.stderr.read()
    assert "Traceback" not in said, said
    assert demo.returncode == (130 if number == signal.SIGINT else -number)
    assert (tmp_path / "bag/metadata.yaml").exists() == (number == signal.SIGINT)
    assert len(family) >= 5
    assert_all_end(family)
