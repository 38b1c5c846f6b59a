"""This module declares the commands and their flags. Each command is the module of its name."""

from __future__ import annotations

import re
from argparse import Action, ArgumentError, ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

from pomdp_planners.cli import flags
from pomdp_planners.cli.flags import MAP_HELP, TRUST_HELP, ranged
from pomdp_planners.errors import InputError, nearest, suggest

MODEL_HELP = "a .pomdp or POMDPX file, or a built-in domain"
OUT_HELP = "(default: out)"
POLICY_HELP = "a policy: .npz, .alpha, .pg or .policy"


def make_parser() -> ArgumentParser:
    """Return the parser of the whole command line."""
    parser = Parser(prog="pomdp-planners", description="Planning under uncertainty.")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, meaning: str, *, maps: bool = True) -> Parser:
        added = commands.add_parser(name, help=meaning, description=meaning)
        added.add_argument("--json", action="store_true", help="print one JSON object")
        if maps:
            flags.add_map_flags(added)
        return added

    demo = command("demo", "Drive one task through the real ROS nodes, on the simulated base.")
    flags.add_scene(demo)
    demo.deferred = partial(_add_task_flags, demo=True)
    demo.add_argument(
        "--speedup",
        type=ranged(float, 0.1, 50),
        default=5.0,
        metavar="X",
        help="at most this much faster than life (default: 5)",
    )

    simulate = command("simulate", "Run the same loop many times, without ROS.")
    flags.add_scene(simulate)
    simulate.deferred = partial(_add_task_flags, demo=False)
    simulate.add_argument(
        "--episodes", type=ranged(int, 1, 1e6), default=20, metavar="N", help="(default: 20)"
    )
    simulate.add_argument(
        "--baseline", action="store_true", help="run the task's simple rival in place of its policy"
    )
    flags.add_scheduler(simulate, "subtasks and episodes")

    replay = command("replay", "Run the tracker on a ROS 2 bag, without ROS.", maps=False)
    replay.add_argument("bag", type=Path, metavar="BAG", help="a folder, or a .db3 or .mcap file")
    replay.add_argument("--map", required=True, metavar="YAML", help=MAP_HELP)
    replay.add_argument("--trust-free-thresh", action="store_true", help=TRUST_HELP)
    flags.add_start(replay, "roughly (default: the tracker finds it)")
    for each in (demo, replay):
        each.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help=OUT_HELP)
    for topic in ("--scan-topic", "--odom-topic"):
        replay.add_argument(topic, default="", metavar="NAME", help="(default: by type)")
    _add_option(replay, "such as odometry_noise=0.2")

    solve = command("solve", "Solve a model, or a map's subtasks and with --goal a whole policy.")
    solve.add_argument(
        "model", metavar="MODEL", help=f"{MODEL_HELP}; or a map's YAML file, or house"
    )
    solve.add_argument("--solver", metavar="NAME", help="see list (default: the best for MODEL)")
    solve.add_argument("--nodes", type=ranged(int, 1), metavar="N", help="a controller's size")
    solve.add_argument("--initial", type=Path, metavar="FILE", help="a controller to start from")
    _add_option(solve, "one of the solver's options; see list")
    solve.add_argument(
        "--time",
        type=ranged(float, 0),
        metavar="S",
        help="stop after this many seconds (default: 30 for a model, and no limit for subtasks)",
    )
    solve.add_argument(
        "--precision",
        type=ranged(float, 0),
        metavar="X",
        help="stop when the upper bound is at most this far above the value",
    )
    solve.add_argument("--out", type=Path, metavar="FILE", help=f"where to write {POLICY_HELP}")
    solve.add_argument("--plot", type=Path, metavar="PNG", help="draw the bounds against time")
    flags.add_changes(solve, "solve for this many steps")
    solve.add_argument("--goal", type=ranged(float), nargs=2, metavar=("X", "Y"), help="in metres")
    flags.add_scheduler(solve, "subtasks or restarts")
    flags.add_seed(solve)

    evaluate = command("evaluate", "Simulate a policy on its model.", maps=False)
    evaluate.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    evaluate.add_argument(
        "policy",
        metavar="POLICY",
        help=f"{POLICY_HELP}; online, which plans at every step; or greedy, qmdp, fib or blind",
    )
    evaluate.add_argument(
        "--episodes",
        action=flags.Noted,
        type=ranged(int, 2, 1e8),
        default=1000,
        metavar="N",
        help="(default: 1000; for online, 100 or as many as 5 minutes allow)",
    )
    evaluate.set_defaults(episodes_given=False)
    flags.add_search_flags(evaluate)
    evaluate.add_argument(
        "--stop",
        nargs="+",
        metavar="STATE",
        help="end an episode, as a success, at these states: names, numbers or ranges like 56-59",
    )
    flags.add_changes(
        evaluate, "steps in an episode (default: until the discount has shrunk to 1e-4)"
    )
    evaluate.add_argument(
        "--particles",
        type=ranged(int, 10, 1e5),
        metavar="N",
        help="run a feedback policy on a particle filter, not an EKF",
    )
    evaluate.add_argument(
        "--nearest",
        action="store_true",
        default=None,
        help="run it by the nearest planned belief, not by the step",
    )
    flags.add_seed(evaluate)
    flags.add_scheduler(evaluate, "episodes")

    check = command(
        "check", "Validate a model, map, policy, bag or parameter file, and describe it."
    )
    plot = command("plot", "Draw a model, a map or a policy.")
    for reader in (check, plot):
        reader.add_argument(
            "file", metavar="FILE", help=f"{MODEL_HELP}; a map, a scenario or a policy"
        )
    check.add_argument(
        "--labels", type=Path, metavar="PNG", help="write a map's rooms, from 1, as a 16-bit image"
    )
    plot.add_argument("--out", type=Path, metavar="PNG", help="(default: NAME.plot.png)")

    convert = command("convert", "Write a model or a policy in another format.", maps=False)
    convert.add_argument("file", metavar="IN", help=f"{MODEL_HELP}; or a policy")
    convert.add_argument("out", type=Path, metavar="OUT", help=f".pomdp[.gz], or {POLICY_HELP}")
    flags.add_changes(convert, "give the model this many steps")
    for reader in (check, plot, convert):
        reader.add_argument("--model", metavar="MODEL", help="the model that a policy is for")

    command("list", "List the built-in domains, and the solvers with their options.", maps=False)
    return parser


def _add_option(parser: Parser, meaning: str) -> None:
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help=meaning)


def _add_task_flags(parser: ArgumentParser, *, demo: bool) -> None:
    from pomdp_planners.cli import scene  # the other commands start without the robot

    scene.add_task_flags(parser, demo=demo)


class Parser(ArgumentParser):
    """This parser raises `InputError` for every fault, where argparse would exit.

    `deferred` adds flags that are slow to find, and is called only once this command is used.
    """

    deferred: Callable[[ArgumentParser], None] | None = None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is no flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_known_args(  # type: ignore[override]
        self, args: Iterable[str], namespace: Namespace | None = None
    ) -> tuple[Namespace, list[str]]:
        """Parse, reporting an unknown flag first, because other faults follow from it."""
        self._complete()
        words = list(args)
        own = takewhile(lambda word: word[:1] == "-" if self._subparsers else word != "--", words)
        for word in own:
            self._check_flag(word.partition("=")[0])
        return super().parse_known_args(words, namespace or Namespace())

    def format_help(self) -> str:
        self._complete()
        return super().format_help()

    def _complete(self) -> None:
        add, self.deferred = self.deferred, None
        if add:
            add(self)

    def _check_flag(self, word: str) -> None:
        name, known = word.lstrip("-"), self._option_string_actions
        if name == word or not name[:1].isalpha() or " " in name or word in known:
            return
        if close := nearest(name, (flag[2:] for flag in known if flag.startswith("--"))):
            self.error(f"unknown flag {word}; did you mean '--{close}'?")
        hint = "; flags follow the command" if self._subparsers else ""
        self.error(f"unknown flag {word}{hint}")

    def _check_value(self, action: Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise ArgumentError(action, f"'{value}' is unknown; {suggest(value, action.choices)}")
