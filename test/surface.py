"""The public surface of this checkout, as plain data.

`./run exec python test/surface.py FOLDER` records it for a release, with the examples and the
parameter file. A recorded release is never changed.
"""

import contextlib
import inspect
import io
import json
import os
import re
import runpy
import shutil
import sys
import tempfile
from importlib import import_module, metadata
from pathlib import Path

import stored_policies
from scenes import three_rooms, write_grid

import pomdp_planners as pp
from pomdp_planners.cli.arguments import make_parser
from pomdp_planners.cli.main import main
from pomdp_planners.ros.parameter_table import NODES, parameters_of

ROOT = Path(__file__).parents[1]
RELEASES = sorted(path.parent for path in (ROOT / "test/releases").glob("*/surface.json"))
MODULES = ("pomdp_planners", "pomdp_planners.ros.client")
OPERATORS = ("__len__", "__add__", "__mul__", "__call__", "__enter__", "__iter__", "__getitem__")
RESCUE = "task: rescue\ngoals: [[2.5, 2.3], [4.6, 2.6]]\n"
SCENE = "--map map.yaml --start 1.5 1.5 0"
# They run in this order, in a folder that `write_inputs` has filled.
COMMANDS = [
    "list",
    "check tiger",
    "check colinear",
    "check map.yaml",
    "check map.rescue.yaml",
    "check params.yaml",
    "check drive.mcap",
    *(f"check {name}.npz" for name in stored_policies.NAMES),
    "solve tiger --option max_stages=5 --out tiger.npz",
    "solve tiger --nodes 2 --option max_iterations=2",
    "solve map.yaml --goal 2.5 2.3",
    "evaluate tiger tiger.npz --episodes 10",
    "convert tiger tiger.pomdp",
    "convert tiger.npz tiger.alpha --model tiger",
    "plot tiger.npz",
    "replay drive.mcap --map house",
    f"simulate {SCENE} --episodes 1 --goal 2.5 2.3",
    f"simulate {SCENE} --episodes 1 --task dock --goal 2.7 1.5 --baseline",
    f"simulate {SCENE} --episodes 1 --task search --person 2.5 2.3 --baseline",
    f"simulate {SCENE} --episodes 1 --task intercept --person 2.5 2.3 --baseline",
    f"simulate {SCENE} --episodes 1 --task rescue --baseline",
]
DEMOS = {
    "navigate": "--goal 2.5 2.3",
    "dock": "--goal 2.7 1.5 --policy straight",
    "search": "--person 4.6 2.3",
    "intercept": "--person 2.7 2.7 --policy peak",
    "rescue": "",
}


def released(folder):
    return json.loads((folder / "surface.json").read_text("utf-8"))


def signature(function):
    """Each parameter as its name, its kind, and its default if it has one."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [plain(each.default)])]
        for each in parameters
    ]


def plain(value):
    simple = isinstance(value, bool | int | float | str | tuple | list | Path | None)
    return repr(value).replace("PosixPath", "") if simple else "..."


def is_public(name):
    return not name.startswith("_") or name in OPERATORS


def callables():
    """The signature of every public function, class and method, by its dotted name."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found[name] = signature(thing := getattr(module, name))
            for parent in reversed(getattr(thing, "__mro__", ())):
                if parent.__module__.startswith("pomdp_planners"):
                    for member in filter(is_public, vars(parent)):
                        found[f"{name}.{member}"] = signature(getattr(thing, member, None))
    return found


def attributes():
    """The public attributes of what the library gives out: models, policies, runs and results."""
    solution = pp.Blind().solve(tiger := stored_policies.model_of("graph"))
    things = {
        "solution": solution,
        "evaluation": pp.evaluate(tiger, solution.policy, episodes=2),
        "Mixture": pp.Mixture([1], [[0]], [[[1]]]),
        "Softmax": pp.Softmax.near((0, 0), 1.0),
        "DifferentiableModel": _light_and_dark(),
    }
    for name in stored_policies.DOMAINS:
        model, policy = stored_policies.model_of(name), stored_policies.load(name)
        things |= {f"{name} policy": policy, f"{name} run": policy.start(model)}
        public = next(kind for kind in type(model).__mro__ if kind.__name__ in pp.__all__)
        if public is type(model):
            things[public.__name__] = model
    return {name: sorted(filter(is_public, dir(thing))) for name, thing in things.items()}


def _light_and_dark():
    example = ROOT / "test/releases/9125eec/examples/light_and_dark.py"
    with contextlib.redirect_stdout(io.StringIO()):
        return runpy.run_path(str(example))["model"]


def flags():
    """By command, the number of words, the default and the choices of each argument."""
    commands = make_parser()._subparsers._group_actions[0].choices
    found = {}
    for command, parser in commands.items():
        parser.format_help()
        found[command] = {
            (action.option_strings or [action.dest])[-1]: {
                "words": action.nargs,
                "default": plain(action.default),
                "choices": list(action.choices or []),
            }
            for action in parser._actions
        }
    return found


def write_inputs(folder):
    write_grid(folder, three_rooms())
    (folder / "map.rescue.yaml").write_text(RESCUE)
    shutil.copy(ROOT / "config/params.yaml", folder)
    shutil.copy(ROOT / "test/data/house_drive.mcap", folder / "drive.mcap")
    for name in stored_policies.NAMES:
        shutil.copy(stored_policies.FOLDER / f"{name}.npz", folder)


def answer(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*line.split(), "--json"])
    assert status == 0, f"{line}: {printed.getvalue()}"
    return json.loads(printed.getvalue())


def json_types(line):
    """The type of each field of a command's JSON. Null and whole numbers stand for any number."""
    kinds = {int: "number", float: "number", type(None): "number"}
    return {
        key: kinds.get(type(value), type(value).__name__) for key, value in answer(line).items()
    }


def interfaces():
    """The lines of each message and action, without their comments."""
    return {
        path.name: [
            line
            for text in path.read_text("utf-8").splitlines()
            if (line := " ".join(text.partition("#")[0].split()))
        ]
        for path in sorted(ROOT.glob("pomdp_planners_msgs/*/*.*"))
    }


def parameters():
    """By node, each parameter's default and range."""
    return {
        node: {
            name: {"default": plain(each.default), "range": [str(each.low), str(each.high)]}
            for name, each in parameters_of(node).items()
        }
        for node in NODES
    }


def launch_arguments():
    text = (ROOT / "pomdp_planners/ros/launching.py").read_text("utf-8")
    files = [path.name for path in ROOT.glob("launch/*.launch.py")]
    return sorted({*re.findall(r'"(\w+)": \(', text), *files})


def programs():
    entries = metadata.distribution("pomdp_planners").entry_points
    return sorted(entry.name for entry in entries if entry.group == "console_scripts")


def fingerprints():
    """A stored policy is refused if its domain's fingerprint changes."""
    return {name: pp.open_model(name).fingerprint for name in answer("list")["domains"]}


def ros_graph(observer):
    """By node, its topics and actions, each with its type."""
    from rclpy import action

    node, found = observer.node, {}
    observer.wait(lambda: set(observer.stack.processes) <= set(node.get_node_names()), "the nodes")
    for name in observer.stack.processes:
        lists = {
            "publishes": node.get_publisher_names_and_types_by_node(name, "/"),
            "reads": node.get_subscriber_names_and_types_by_node(name, "/"),
            "serves": action.get_action_server_names_and_types_by_node(node, name, "/"),
        }
        found[name] = sorted(
            f"{role} {topic} {types[0]}"
            for role, pairs in lists.items()
            for topic, types in pairs
            if "/_action/" not in topic
        )
    return found


def record(folder):
    from ros_helpers import running

    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_inputs(Path(scratch))
        demos = [f"demo {SCENE} --task {task} {more}".strip() for task, more in DEMOS.items()]
        surface = {
            "callables": callables(),
            "attributes": attributes(),
            "flags": flags(),
            "json": {line: json_types(line) for line in COMMANDS},
            "demos": {line: json_types(line) for line in demos},
            "catalog": answer("list"),
            "fingerprints": fingerprints(),
            "error codes": {code.name: code.value for code in pp.ErrorCode},
            "interfaces": interfaces(),
            "parameters": parameters(),
            "launch": launch_arguments(),
            "programs": programs(),
        }
        with running(Path(scratch)) as observer:
            surface["graph"] = ros_graph(observer)
    (folder / "examples").mkdir(parents=True, exist_ok=True)
    for example in ROOT.glob("examples/*.py"):
        shutil.copy(example, folder / "examples")
    shutil.copy(ROOT / "config/params.yaml", folder)
    sections = [f" {json.dumps(name)}: {_by_lines(part)}" for name, part in surface.items()]
    (folder / "surface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


def _by_lines(part):
    if isinstance(part, list):
        return json.dumps(part)
    return "{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "}"


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
