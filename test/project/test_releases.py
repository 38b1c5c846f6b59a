"""What was written against a release, or stored by it, still works.

Each folder of `releases` holds what `surface.py` recorded, and the policies of each kind that the
release was the first to store.
"""

import runpy

import pytest
import surface
from surface import RELEASES, released

import pomdp_planners as pp
from pomdp_planners.ros.parameter_files import read_parameter_file

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def lost(then, now):
    """The entries of a released list or mapping that are now missing or different."""
    if isinstance(then, dict):
        return {key: value for key, value in then.items() if key not in now or now[key] != value}
    return [entry for entry in then if entry not in now]


def broken_calls(then, now):
    """The parameters of a released signature that an old call can no longer rely on."""
    if then is None:
        return []
    if now is None:
        return ["it cannot be called"]
    positions = [[name for name, kind, *_ in each if kind in POSITIONAL] for each in (then, now)]
    kinds, defaults = ({name: rest[part] for name, *rest in now} for part in (0, slice(1, None)))
    faults = [] if positions[0] == positions[1][: len(positions[0])] else ["their order"]
    for name, kind, *default in then:
        if kind.startswith("VAR"):
            faults += [] if kind in kinds.values() else [name]
        elif name not in kinds or (default and default != defaults[name]):
            faults.append(name)
    known = {name for name, *_ in then}
    required = [name for name, kind in kinds.items() if not (defaults[name] or "VAR" in kind)]
    return faults + [name for name in required if name not in known]


def test_a_broken_signature_is_noticed(release):
    def then(a, b=1, *, c=2): ...

    def grown(a, b=1, d=0, *, c=2, e=3): ...

    changed = [
        lambda b, a=1, *, c=2: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c: 0,
        lambda a, b=1, *, c=2, e: 0,
    ]
    assert not broken_calls(surface.signature(then), surface.signature(grown))
    assert all(broken_calls(surface.signature(then), surface.signature(now)) for now in changed)


def test_functions_classes_and_methods_take_the_same_calls(release):
    then, now = released(release)["callables"], surface.callables()
    assert not lost(list(then), now)
    assert not {name: bad for name in then if (bad := broken_calls(then[name], now[name]))}


def test_models_policies_runs_and_results_keep_their_attributes(release):
    then, now = released(release)["attributes"], surface.attributes()
    assert not {name: gone for name in then if (gone := lost(then[name], now[name]))}


def test_every_flag_is_taken_with_its_default(release):
    now = surface.flags()
    for command, flags in released(release)["flags"].items():
        for name, then in flags.items():
            flag = now[command][name]
            assert (flag["words"], flag["default"]) == (then["words"], then["default"]), name
            assert not lost(then["choices"], flag["choices"]), name


def test_every_commands_json_has_its_fields(release, tmp_path, monkeypatch):
    surface.write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    for line, fields in released(release)["json"].items():
        assert not lost(fields, surface.json_types(line)), line


def test_domains_and_solvers_keep_their_names_and_options(release):
    then, now = released(release)["catalog"], surface.answer("list")
    assert not lost(then["domains"], now["domains"]) + lost(then["solvers"], now["solvers"])
    for solver, kinds in then["options"].items():
        for kind, options in kinds.items():
            assert not lost(options, now["options"][solver][kind]), solver


def test_domains_keep_the_fingerprints_that_stored_policies_hold(release):
    assert not lost(released(release)["fingerprints"], surface.fingerprints())


def test_messages_actions_and_error_codes_keep_their_fields_in_order(release):
    now = surface.interfaces()
    for name, lines in released(release)["interfaces"].items():
        remaining = iter(now[name])
        assert all(line in remaining for line in lines), name
    codes = {code.name: code.value for code in pp.ErrorCode}
    assert not lost(released(release)["error codes"], codes)


def test_parameters_keep_their_defaults_and_ranges(release):
    now = surface.parameters()
    for node, parameters in released(release)["parameters"].items():
        for name, then in parameters.items():
            (low, high), (least, most) = (map(float, p["range"]) for p in (then, now[node][name]))
            assert now[node][name]["default"] == then["default"], name
            assert least <= low <= high <= most, name
    assert read_parameter_file(release / "params.yaml")


def test_programs_launch_files_and_their_arguments_remain(release):
    assert not lost(released(release)["launch"], surface.launch_arguments())
    assert not lost(released(release)["programs"], surface.programs())


def test_the_examples_run(release, capsys):
    for example in sorted(release.glob("examples/*.py")):
        if "ros.client" not in example.read_text("utf-8"):  # test_release_nodes.py runs those
            runpy.run_path(str(example), run_name="__main__")
            assert capsys.readouterr().out, example.name


def test_its_policies_open_whole(release, cli):
    stored = sorted(release.glob("policies/*.npz"))
    assert [cli(f"check {path}")[1]["kind"] for path in stored] == ["policy"] * len(stored)
