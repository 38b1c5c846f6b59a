import json
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings
from scenes import three_rooms, write_grid
from small_models import TIGER

from pomdp_planners.cli.main import main
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.ros.local_stack import keep_ros_local

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
keep_ros_local()
# A shell's background job ignores Ctrl-C, and so would the programs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


QUICK_DRIVE = "test_nodes.py::test_a_goal_is_reached_with_feedback_and_markers"


def pytest_addoption(parser):
    meaning = "only the library's tests that are not slow, and one drive through the nodes"
    parser.addoption("--quick", action="store_true", help=meaning)


def pytest_ignore_collect(collection_path, config):
    wanted = collection_path.parent.name == "library" or collection_path.name == "test_nodes.py"
    return (config.getoption("quick") and collection_path.is_file() and not wanted) or None


def is_quick(item):
    if item.path.parent.name == "library":
        return not item.get_closest_marker("slow")
    return QUICK_DRIVE in item.nodeid


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests of nodes run by the clock, so they take turns on one worker; the rest fill the gaps."""
    if config.getoption("quick"):
        items[:] = filter(is_quick, items)
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        if item.path.parent.name == "nodes":
            item.add_marker(pytest.mark.xdist_group("nodes"))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["POMDP_PLANNERS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    """The folder of other people's maps and models, which cannot be part of the project."""
    if not (folder := os.environ.get("POMDP_PLANNERS_DATA")):
        pytest.skip("POMDP_PLANNERS_DATA does not name a folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def flat():
    """The solver of `three_rooms`, with its subtasks solved."""
    solver = MapSolver(three_rooms())
    solver.solve_subtasks()
    return solver


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a line in a folder that holds map.yaml and tiger.pomdp; gives status, JSON, stderr."""
    write_grid(tmp_path, three_rooms())
    (tmp_path / "tiger.pomdp").write_text(TIGER)
    monkeypatch.chdir(tmp_path)

    def run(line):
        for folder in (str(Path(__file__).parents[1]), os.environ.get("POMDP_PLANNERS_DATA", "")):
            line = line.replace(folder, folder.replace(" ", "\0"))  # their spaces part no words
        status = main([*(word.replace("\0", " ") for word in line.split()), "--json"])
        output = capsys.readouterr()
        return status, json.loads(output.out), output.err

    return run
