import subprocess
import sys

import pytest
from PIL import Image
from scenes import EAST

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
        ("demo --map hosue", "did you mean 'house'"),
        ("simulate --task rescue --scenario rescue-lin", "did you mean 'rescue-line'"),
        ("evaluate tiger gredy", "did you mean 'greedy'"),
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


def test_the_library_needs_neither_ros_nor_ompl_nor_matplotlib():
    program = (
        "import sys, pomdp_planners.robot.driving.map_solver, pomdp_planners.cli.check\n"
        "print([name for name in ('rclpy', 'ompl', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
