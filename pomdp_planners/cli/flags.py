"""This module adds the flags that several commands share."""

from __future__ import annotations

import math
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from pomdp_planners.world.robot_spec import RobotSpec

MAP_HELP = "a map's YAML file, or house, office or hall"
TRUST_HELP = "let free_thresh make the unknown grey free"


class Override(Action):
    """This action puts a flag's value in `overrides`, as that of the parameter `dest`.

    So a parameter file gives way only to the flags that were typed. `const` is a switch's value,
    or a function of the flag's word.
    """

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, word: Any, option: str | None = None
    ) -> None:
        value = self.const if self.nargs == 0 else self.const(word) if self.const else word
        namespace.overrides = namespace.overrides | {self.dest: value}


class Noted(Action):
    """This action stores a flag's value, and sets `DEST_given`, for a default that may vary."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, word: Any, option: str | None = None
    ) -> None:
        vars(namespace).update({self.dest: word, f"{self.dest}_given": True})


def ranged(kind: type, low: float = -math.inf, high: float = math.inf) -> Callable[[str], Any]:
    """Return a converter of a flag's word to a finite number from `low` to `high`."""

    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            wanted = "a whole number" if kind is int else "a number"
            raise ArgumentTypeError(f"'{text}' is not {wanted}") from None
        if kind is float and not math.isfinite(value):
            raise ArgumentTypeError(f"{text} is not finite")
        if not low <= value <= high:
            raise ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return value

    return convert


def add_map_flags(parser: ArgumentParser) -> None:
    """Add the flags that say how to read a map, and for which robot."""
    parser.set_defaults(overrides={})
    group = parser.add_argument_group("map and robot")
    group.add_argument(
        "--rooms", type=Path, metavar="YAML", help="a rooms file (default: MAP.rooms.yaml)"
    )
    group.add_argument("--keepout", type=Path, metavar="YAML", help="a keep-out mask, as Nav2's")
    switch: dict[str, Any] = {"action": Override, "nargs": 0, "default": False}
    group.add_argument(
        "--trust-free-thresh", dest="keep_unknown", const=False, help=TRUST_HELP, **switch
    )
    group.add_argument(
        "--sensors",
        action=Override,
        dest="robot.minimal_sensors",
        const="minimal".__eq__,
        choices=["lidar", "minimal"],
        default="lidar",
        help="minimal: odometry, a compass, proximity sensors, a bumper and door frames",
    )
    for field in fields(RobotSpec):
        name, details = f"--{field.name.replace('_', '-')}", field.metadata
        if field.name == "differential":
            group.add_argument(
                name, dest="robot.differential", const=True, help=details["meaning"], **switch
            )
        elif field.name == "footprint":
            group.add_argument(
                name,
                action=Override,
                dest="robot.footprint",
                default=field.default,
                metavar="CORNERS",
                help=details["meaning"],
            )
        elif field.name != "minimal_sensors":
            group.add_argument(
                name,
                action=Override,
                dest=f"robot.{field.name}",
                type=ranged(float, details["low"], details["high"]),
                default=field.default,
                metavar="X",
                help=f"{details['meaning']} (default: {field.default})",
            )


def add_scene(parser: ArgumentParser) -> None:
    """Add the flags of `demo` and `simulate` that every task takes."""
    parser.add_argument(
        "--map", default="house", metavar="YAML", help=f"{MAP_HELP} (default: house)"
    )
    parser.add_argument("--params", type=Path, metavar="FILE", help="the nodes' parameter file")
    add_start(parser, "in metres and radians")
    add_seed(parser)


def add_start(parser: ArgumentParser, meaning: str) -> None:
    """Add `--start X Y YAW`."""
    parser.add_argument(
        "--start", type=ranged(float), nargs=3, metavar=("X", "Y", "YAW"), help=meaning
    )


def add_seed(parser: ArgumentParser) -> None:
    """Add `--seed`."""
    parser.add_argument("--seed", type=ranged(int, 0, 2**62), default=0, help="(default: 0)")


def add_changes(parser: ArgumentParser, horizon: str) -> None:
    """Add `--horizon`, with this meaning, and `--discount`."""
    parser.add_argument("--horizon", type=ranged(int, 1, 1e9), metavar="H", help=horizon)
    parser.add_argument(
        "--discount", type=ranged(float, 0, 1), metavar="X", help="in place of the model's"
    )


def add_search_flags(parser: ArgumentParser) -> None:
    """Add the flags of online search."""
    group = parser.add_argument_group("online search")
    group.add_argument(
        "--step-time", type=ranged(float, 1e-4, 1e6), metavar="S", help="seconds (default: 0.1)"
    )
    group.add_argument("--leaves", metavar="FILE", help="an offline policy, as the lower bound")
    group.add_argument(
        "--bound",
        metavar="FILE",
        help="the upper bound: fib, qmdp, or a file that one of them made",
    )
    group.add_argument(
        "--option", action="append", metavar="NAME=VALUE", help="one of its options; see list"
    )


def add_scheduler(parser: ArgumentParser, work: str) -> None:
    """Add `--scheduler`, which runs this work on a Dask cluster."""
    parser.add_argument("--scheduler", metavar="ADDRESS", help=f"run {work} on this Dask cluster")
