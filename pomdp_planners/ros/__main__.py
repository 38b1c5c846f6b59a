"""This starts a node: as `python -m pomdp_planners.ros NAME`, or as a program of its name."""

import gc
import sys
from importlib import import_module
from pathlib import Path
from typing import Any


def run(name: str = "") -> int:
    """Run a node until it is stopped, and return its exit status."""
    gc.disable()  # searching the libraries for garbage as they load takes a sixth of the start
    from pomdp_planners.ros.node import run_node

    kind = import_module(f"{__package__}.{name or Path(sys.argv[0]).name}").NODE

    def make() -> Any:
        node = kind()
        gc.freeze()  # what has been loaded stays, and need never be searched
        gc.enable()
        return node

    status = run_node(make)
    gc.freeze()  # a last search could outlast launch's patience
    return status


if __name__ == "__main__":
    sys.exit(run(sys.argv.pop(1)))
