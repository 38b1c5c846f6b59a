"""The table of parameters, against the files that repeat it and the files that people write."""

import re

import pytest
import yaml

from pomdp_planners.errors import InputError
from pomdp_planners.resources import bundled
from pomdp_planners.ros.parameter_files import read_parameter_file, values_for
from pomdp_planners.ros.parameter_table import NODES, all_parameters, find, parameters_of
from pomdp_planners.ros.parameter_values import checked

CLEAN = """# für den Roboter
/**:
  ros__parameters:
    stamped_cmd_vel: true
    robot:
      safety_margin: 0.05
      max_speed: 1.0
belief_tracker:
  ros__parameters:
    initial_pose: [1.0, 2.5, 0.0]
    tracker:
      beams: 60
"""


def read(folder, text, node="belief_tracker", namespace="", encoding="utf-8"):
    (path := folder / "mön robot.yaml").write_bytes(text.encode(encoding))
    return values_for(read_parameter_file(path), namespace, node)


def test_the_bundled_file_has_declared_parameters_at_their_defaults():
    sections = read_parameter_file(bundled("config/params.yaml"))
    values = [pair for _, given in sections for pair in given.items()]
    assert len(values) > 15
    assert values == [(name, find(name).default) for name, _ in values]


def test_every_parameter_has_a_node_and_is_in_the_manual():
    names = {name for node in NODES for name in parameters_of(node)}
    assert names == set(all_parameters())
    manual = set(re.findall(r"`([\w.]+)`", bundled("docs/parameters.md").read_text()))
    assert names <= manual
    assert {name for name in manual if re.fullmatch(r"[a-z]+\.\w+", name)} <= names


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("", "", "utf-8"),
        ("", "", "utf-8-sig"),
        ("", "", "utf-16"),
        ("", "", "latin-1"),
        ("\n", "\r\n", "utf-8"),
        ("  ", "\t", "utf-8"),
        ("0.05", "5e-2", "utf-8"),
        ("0.05", '"0.05"', "utf-8"),
        ("1.0", "1", "utf-8"),
        ("60", "60.0", "utf-8"),
        ("true", "Yes", "utf-8"),
        ("tracker:\n      beams", "tracker.beams", "utf-8"),
    ],
)
def test_a_file_as_people_save_it_gives_what_pyyaml_reads_from_a_clean_one(
    tmp_path, old, new, encoding
):
    shared, own = (part["ros__parameters"] for part in yaml.safe_load(CLEAN).values())
    expected = {
        "stamped_cmd_vel": shared["stamped_cmd_vel"],
        **{f"robot.{name}": value for name, value in shared["robot"].items()},
        "initial_pose": own["initial_pose"],
        "tracker.beams": own["tracker"]["beams"],
    }
    assert repr(read(tmp_path, CLEAN.replace(old, new), encoding=encoding)) == repr(expected)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("max_speed", "max_sped", "did you mean 'robot.max_speed'"),
        ("stamped_cmd_vel", "stamped_cmdvel", "did you mean 'stamped_cmd_vel'"),
        ("stamped_cmd_vel", "differential", "did you mean 'robot.differential'"),
        ("robot:", "robto:", "did you mean 'robot.safety_margin'"),
        ("beams", "colour", "belief_tracker has no parameter 'tracker.colour'"),
        ("belief_tracker", "belief_traker", "did you mean 'belief_tracker'"),
        ("belief_tracker", "executor", "it is for belief_tracker"),
        ("ros__", "ros_", "did you mean 'ros__parameters'"),
        ("/**:\n  ros__parameters:", "/**:", "'stamped_cmd_vel' must stand under"),
        ("    stamped", "\tstamped", "both tabs and spaces"),
        ("0.05", "0,05", "robot.safety_margin must be a number"),
        ("0.05", "-1", "robot.safety_margin must be between"),
        ("60", "60.5", "whole number"),
        ("true", "maybe", "true or false"),
        (", 0.0]", "]", r"\[x, y, yaw\]"),
    ],
)
def test_a_slip_is_named_with_its_file(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"robot.yaml.*{cause}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_other_packages_parameters_are_let_be(tmp_path, caplog):
    text = CLEAN + "amcl:\n  ros__parameters:\n    max_beams: 60\n"
    assert read(tmp_path, text) == read(tmp_path, CLEAN)
    assert not caplog.text
    assert checked({"autostart_lifecycle": True, "seed": 3}) == {"seed": 3}
    assert "'autostart_lifecycle' is unknown" in caplog.text


@pytest.mark.parametrize(
    ("key", "applies"),
    [
        ("executor", True),
        ("/**/executor", True),
        ("/*/left/executor", True),
        ("/fleet/**", True),
        ("/fleet/left/executor", True),
        ("/*/executor", False),
        ("/fleet/right/executor", False),
        ("/*", False),
    ],
)
def test_a_section_applies_by_its_pattern(tmp_path, key, applies):
    text = f"/**: {{ros__parameters: {{seed: 1}}}}\n{key}: {{ros__parameters: {{seed: 2}}}}"
    assert read(tmp_path, text, "executor", "/fleet/left") == {"seed": 1 + applies}


def test_check_reads_a_parameter_file(cli, tmp_path):
    (tmp_path / "robot.yaml").write_text(CLEAN, "utf-16")
    assert cli("check robot.yaml")[:2] == (0, {"kind": "parameters", "parameters": 5})
    (tmp_path / "robot.yaml").write_text(CLEAN.replace("beams", "beems"))
    status, _, said = cli("check robot.yaml")
    assert (status, "did you mean 'tracker.beams'" in said) == (2, True)
