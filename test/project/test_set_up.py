"""`./run`, as far as it can be tried without installing anything."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def checkout(tmp_path):
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    return tmp_path


@pytest.mark.parametrize(
    ("tools", "python", "cause"),
    [
        ([], "", "python3 was not found"),
        (["python3", "cc", "make"], "", "a C++ compiler is needed"),
        (["python3", "cc", "c++"], "", "make is needed"),
        (["python3", "cc", "c++", "make"], "/nowhere/python", "/nowhere/python does not start"),
    ],
)
def test_a_missing_prerequisite_is_named(checkout, tools, python, cause):
    (folder := checkout / "bin").mkdir()
    for tool in ["bash", "dirname", "readlink", *tools]:
        (folder / tool).symlink_to(
            Path(sys.executable).resolve() if tool == "python3" else shutil.which(tool)
        )
    environment = {"PATH": str(folder), "POMDP_PLANNERS_PYTHON": python}
    done = subprocess.run(
        [checkout / "run", "demo"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


@pytest.fixture
def set_up(checkout):
    spec = importlib.util.spec_from_file_location("set_up", checkout / "scripts/set_up.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("line", "needed"),
    [
        ("demo --people 3", False),
        ("demo --params off.yaml", False),
        ("demo --params absent.yaml", False),
        ("simulate --physics", True),
        ("test --quick", True),
        ("bench lived_in", True),
        ("demo --params on.yaml", True),
        ("demo --params=on.yaml", True),
        ("exec ros2 launch pomdp_planners sim.launch.py physics:=true", True),
        ("exec ros2 launch pomdp_planners sim.launch.py params_file:=on.yaml", True),
    ],
)
def test_mujoco_is_installed_only_when_it_is_needed(set_up, checkout, monkeypatch, line, needed):
    monkeypatch.chdir(checkout)
    Path("on.yaml").write_text("sim_base: {ros__parameters: {sim: {physics: True}}}", "utf-16")
    Path("off.yaml").write_text("sim_base: {ros__parameters: {sim.physics: false}}")
    assert set_up.needs_physics(line.split()) == needed


def test_a_step_is_repeated_until_it_has_finished_and_when_its_inputs_change(set_up):
    set_up.PYTHON.parent.mkdir(parents=True)
    set_up.PYTHON.touch()
    calls = []

    def action():
        calls.append(len(calls))
        if len(calls) == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        set_up.step("packages", "installing", "a", action)
    for inputs, expected in [("a", 2), ("a", 2), ("b", 3)]:
        set_up.step("packages", "installing", inputs, action)
        assert len(calls) == expected
