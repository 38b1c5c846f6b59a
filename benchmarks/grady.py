"""This benchmark measures MCVI, the missions, Rooms and Office, and minimal sensors."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from benchmarks import by_touch, floors, folding, missions

PARTS = {
    "small": floors.run_small,
    "folding": folding.run,
    "missions": missions.run,
    "floors": floors.run,
    "minimal": by_touch.run,
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--pairs", type=int, default=100, help="with minimal sensors")
    parser.add_argument("--drifts", type=float, nargs="+", default=[1.0, 4.0])
    parser.add_argument("--seconds", type=float, default=60.0, help="of solving a mission")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out"), help="for the pictures")


def run(arguments: Namespace) -> None:
    for part in arguments.parts:
        PARTS[part](arguments)
