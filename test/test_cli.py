import json
import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from ros_helpers import assert_all_end, descendants
from scenes import EAST

from pomdp_planners.formats.maps import load_map
from pomdp_planners.resources import find_map
from pomdp_planners.world.rays import touches

COMMAND = [sys.executable, "-m", "pomdp_planners"]


def test_check_counts_cells_rooms_and_doors(cli):
    status, answer, _ = cli("check map.yaml")
    free = 3 * 60 * 60 + 40 * 60 + 2 * 2 * 16
    expected = {"free": free, "occupied": 240 * 80 - free, "unknown": 0, "rooms": 4, "doors": 2}
    assert status == 0
    assert expected.items() <= answer.items()


def test_a_policy_is_solved_checked_and_drawn(cli):
    assert cli("solve map.yaml --goal 7.7 2.3 --out east.npz")[1]["subtasks"] == 5
    assert cli("solve map.yaml --goal 1 1")[1]["cached"] == 4
    assert cli("check east.npz")[1]["goal"] == list(EAST)
    for file in ("east.npz", "map.yaml"):
        assert len(Image.open(cli(f"plot {file}")[1]["out"]).getcolors(10**6)) > 20


@pytest.mark.parametrize("flag", ["", "--baseline"])
def test_simulate_is_repeatable(cli, flag):
    first, second = (
        cli(f"simulate --map map.yaml --episodes 1 --seed 2 {flag}")[1] for _ in range(2)
    )
    assert (first["success_rate"], first["contacts"]) == (1, 0)
    assert first["mean_time"] == second["mean_time"] > 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("check nothing.yaml", "nothing.yaml: cannot be read"),
        ("check map.pgm", "is an image"),
        ("plot map.yaml --out map.yaml/x.png", "cannot be written"),
        ("demo --map map.yaml --start 1 1 0 --goal 3.15 0.5", "in a wall"),
        ("demo --map map.yaml --start 1 1 0 --goal -3 0.5", "outside the map"),
        ("demo --map map.yaml --start 1 1 0 --goal 10.3 1.5", "out of reach"),
        ("demo --map map.yaml --start 0.15 1 0", "no room for a robot"),
        ("demo --goal nan 1", "not finite"),
        ("simulate --episodes 0", "--episodes"),
        ("simulate --map map.yaml --radius 2", "no free space"),
        ("simulate --episode 3", "--episode"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(cli, line, cause):
    status, answer, error = cli(line)
    assert (status, answer["success"]) == (2, False)
    assert cause in error
    assert error.count("\n") == 1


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


@pytest.mark.parametrize(
    ("phase", "number"),
    [("solving", signal.SIGINT), ("driving", signal.SIGINT), ("solving", signal.SIGKILL)],
)
def test_an_interrupted_demo_leaves_no_process(tmp_path, monkeypatch, phase, number):
    monkeypatch.setenv("POMDP_PLANNERS_CACHE", str(tmp_path))
    scene = ["--map", "office"] if phase == "solving" else []
    with subprocess.Popen(
        [*COMMAND, "demo", *scene, "--out", tmp_path], stderr=subprocess.PIPE, text=True
    ) as demo:
        assert any(line.startswith(phase) for line in demo.stderr)
        family = descendants(demo.pid)
        demo.send_signal(number)
        assert "Traceback" not in demo.stderr.read()
    assert demo.returncode == (130 if number == signal.SIGINT else -number)
    assert len(family) >= 5
    assert_all_end(family)


def test_the_library_needs_neither_ros_nor_ompl_nor_matplotlib():
    program = (
        "import sys, pomdp_planners.robot.map_solver, pomdp_planners.cli.check\n"
        "print([name for name in ('rclpy', 'ompl', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
