"""What every task shares: its records, its place in the source, and the nodes' parameter file."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from episodes import drive, everywhere

from pomdp_planners.ros.goals import action_type
from pomdp_planners.tasks import task_kinds

PACKAGE = Path(__file__).parents[2] / "pomdp_planners"
DRIVE = "simulate --map map.yaml --start 0.6 1.5 0 --goal 2.6 1.5 --episodes 1"
SEARCH = "simulate --map map.yaml --task search --start 0.6 1.5 0 --episodes 1 --baseline"


def names(message):
    return set(message.get_fields_and_field_types())


def own(record):
    return {field.name for field in fields(record)}


@pytest.mark.parametrize("name", task_kinds())
def test_a_tasks_records_have_the_fields_of_its_actions(name):
    kind, action = task_kinds()[name], action_type(name)
    task = kind.task_class
    assert own(task.Goal) == names(action.Goal)
    assert own(task.Feedback) == names(action.Feedback)
    assert own(task.Result) == names(action.Result) - {"error_code", "error_msg"}
    if kind.problem:
        goal = action_type(kind.solve_action).Goal
        assert own(kind.problem_class) == names(goal) - {"policy_file"}


@pytest.mark.parametrize("name", task_kinds())
def test_only_a_tasks_own_files_import_it(name):
    importers = {
        str(path.relative_to(PACKAGE))
        for path in PACKAGE.rglob("*.py")
        if re.search(rf"from pomdp_planners\.(tasks|sim|ros\.tasks)\.{name}\b", path.read_text())
    }
    allowed = {
        f"sim/{name}.py",
        f"ros/tasks/{name}.py",
        "cli/warm_up.py",  # runs every kernel
        *{
            "search": ["sim/person.py"],  # `search.dwell` is also any simulated person's pause
            "mission": ["cli/check.py"],  # describes every kind of file, scenarios too
        }.get(name, []),
    }
    assert {path for path in importers if not path.startswith(f"tasks/{name}/")} <= allowed


def test_a_new_task_needs_only_its_folder_and_its_scene(tmp_path, cli):
    """`data/new_task` holds those. They are put on the packages' paths, as if they lay there."""
    shutil.copytree(Path(__file__).parents[1] / "data/new_task", tmp_path / "added")
    program = (
        "import sys, pomdp_planners.sim as sim, pomdp_planners.tasks as tasks\n"
        "tasks.__path__.append('added/tasks'); sim.__path__.append('added/sim')\n"
        "from pomdp_planners.cli.main import main; sys.exit(main())"
    )
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {reverse: {speed: 0.1}}}")
    line = "simulate --task reverse --metres 0.8 --params p.yaml --map map.yaml --start 2 1.5 0"
    words = [*line.split(), "--episodes", "1", "--json"]
    answer = json.loads(subprocess.check_output([sys.executable, "-c", program, *words]))
    assert answer["success_rate"] == 1
    assert answer["mean_time"] == pytest.approx(0.8 / 0.1, rel=0.15)


def with_parameters(cli, tmp_path, line, text):
    (tmp_path / "p.yaml").write_text(text)
    return cli(f"{line} --params p.yaml")


def test_simulate_drives_by_the_parameter_file_and_a_flag_overrides_it(cli, tmp_path):
    slow = "/**: {ros__parameters: {robot: {max_speed: 0.1}}}"
    usual, by_flag = cli(DRIVE)[1], cli(f"{DRIVE} --max-speed 0.1")[1]
    by_file = with_parameters(cli, tmp_path, DRIVE, slow)[1]
    assert by_file["mean_time"] == by_flag["mean_time"] > 1.75 / 0.1 > 2 * usual["mean_time"]
    overridden = with_parameters(cli, tmp_path, f"{DRIVE} --max-speed 0.5", slow)[1]
    assert overridden["mean_time"] == usual["mean_time"]


def test_the_bundled_parameter_file_changes_nothing(cli):
    bundled = PACKAGE.parent / "config/params.yaml"
    assert cli(f"{DRIVE} --params {bundled}")[1]["mean_time"] == cli(DRIVE)[1]["mean_time"]


@pytest.mark.parametrize(
    ("node", "values", "line", "cause"),
    [
        ("executor", "navigator: {progress_timeout: 1.0}", f"{DRIVE} --max-speed 0.05", "for 1 s"),
        ("sim_base", "sim: {laser_dropout: 1.0}", DRIVE, "the laser is blind"),
        ("sim_base", "person: {present: false}", SEARCH, "nobody was found"),
    ],
)
def test_a_nodes_own_section_takes_effect(cli, tmp_path, node, values, line, cause):
    answer = with_parameters(cli, tmp_path, line, f"{node}: {{ros__parameters: {{{values}}}}}")[1]
    assert answer["mean_time"] != cli(line)[1]["mean_time"]
    assert cause in "".join(failure["message"] for failure in answer["failures"])


def test_the_trackers_and_the_solvers_sections_reach_them(cli, tmp_path):
    usual = cli(DRIVE)[1]["median_path_ratio"]
    few_beams = "belief_tracker: {ros__parameters: {tracker: {beams: 10}}}"
    assert with_parameters(cli, tmp_path, DRIVE, few_beams)[1]["median_path_ratio"] != usual
    with_parameters(cli, tmp_path, DRIVE, "solver_server: {ros__parameters: {cache: elsewhere}}")
    assert len(list(tmp_path.glob("elsewhere/*.npz"))) == 1


@pytest.mark.parametrize("rate", [5, 50])
def test_the_task_is_stepped_at_its_control_rate(flat, rate):
    episode = drive(
        flat, (0.6, 1.5), (2.6, 1.5), given=everywhere({"navigator.control_rate": rate})
    )
    times, step = [], episode.task.step
    episode.task.step = lambda now: times.append(now) or step(now)
    assert episode.trial().success
    assert times == pytest.approx([tick / rate for tick in range(len(times))])
    assert times[-1] == pytest.approx(episode.base.time, abs=0.05 + 1 / rate)


@pytest.mark.parametrize("command", ["demo", "simulate"])
@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("/**: {ros__parameters: {robot: {raduis: 0.2}}}", "", "p.yaml: .*mean 'robot.radius'"),
        ("executor: {ros__parameters: {robot: {radius: 0.2}}}", "", "p.yaml: robot.radius is 0.2"),
        ("/**: {ros__parameters: {robot.minimal_sensors: true}}", "--task search", "needs a laser"),
        ("/**: {ros__parameters: {person.start: [3.15, 0.5]}}", "--task search", "free space"),
        ("/**: {ros__parameters: {rooms: none.yaml}}", "", "none.yaml: cannot be read"),
    ],
)
def test_a_bad_parameter_file_is_refused_by_name(cli, tmp_path, command, text, flags, cause):
    status, _, error = with_parameters(cli, tmp_path, f"{command} --map map.yaml {flags}", text)
    assert status == 2
    assert re.search(cause, error)


def test_a_localiser_that_will_not_run_is_ignored_with_a_warning(cli, tmp_path, caplog):
    text = "belief_tracker: {ros__parameters: {pose_topic: amcl_pose}}"
    assert with_parameters(cli, tmp_path, DRIVE, text)[1]["success_rate"] == 1
    assert "pose_topic is ignored" in caplog.text
