"""This benchmark measures condensation, the semantic domains, and intercepting a person."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from benchmarks import condensation, pursuits, semantic

PARTS = ("condensation", "domains", "recipe", "pursuits")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=int, default=1000, help="of each domain")
    parser.add_argument("--episodes", type=int, default=100, help="of each pursuit")
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: Namespace) -> None:
    if "condensation" in arguments.parts:
        condensation.run(arguments.seed)
    if "domains" in arguments.parts:
        semantic.run(arguments.runs, arguments.seed)
    if "recipe" in arguments.parts:
        semantic.run_recipe(arguments.runs, arguments.seed)
    if "pursuits" in arguments.parts:
        pursuits.run(arguments.episodes, arguments.seed)
