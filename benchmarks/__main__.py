"""`./run bench [NAME]` prints the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import logging

from benchmarks import (
    circulant,
    coastal,
    ddp,
    grady,
    live_maps,
    lived_in,
    mixtures,
    navigation,
    online,
    perseus,
    rooms,
    search,
    tracking,
)

BENCHMARKS = {
    "navigation": navigation,
    "coastal": coastal,
    "lived_in": lived_in,
    "rooms": rooms,
    "live_maps": live_maps,
    "perseus": perseus,
    "online": online,
    "circulant": circulant,
    "search": search,
    "mixtures": mixtures,
    "tracking": tracking,
    "grady": grady,
    "ddp": ddp,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run bench", description="With no name, runs them all.")
    names = parser.add_subparsers(dest="name")
    for name, module in BENCHMARKS.items():
        module.add_arguments(names.add_parser(name, help=module.__doc__))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the real maps' known faults
    for name in [arguments.name] if arguments.name else BENCHMARKS:
        BENCHMARKS[name].run(arguments if arguments.name else parser.parse_args([name]))


if __name__ == "__main__":
    main()
