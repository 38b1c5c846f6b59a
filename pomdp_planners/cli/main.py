"""This module is the entry point of the command line."""

from __future__ import annotations

import json
import logging
import signal
import sys
from importlib import import_module

from pomdp_planners.cli.arguments import make_parser
from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.numerics.memory import check_memory, refusing_without_memory
from pomdp_planners.numerics.parallel import on_cluster

LIBRARY_BYTES = 110_000_000  # for SciPy and LLVM, which aborts if it finds no memory


def main(argv: list[str] | None = None) -> int:
    """Run a command. The exit status is 1 if a task failed, 2 for bad input, 130 if interrupted."""
    words = sys.argv[1:] if argv is None else argv
    as_json = "--json" in words
    logging.basicConfig(format="warning: %(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        arguments = make_parser().parse_args(words)
        check_memory(LIBRARY_BYTES, "loading the libraries", reserved=2 * LIBRARY_BYTES)
        with (
            refusing_without_memory(f"this {arguments.command} command"),
            on_cluster(getattr(arguments, "scheduler", None)),
        ):
            answer = import_module(f"pomdp_planners.cli.{arguments.command}").run(arguments)
    except PlannerError as error:
        _refuse(error, as_json)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _refuse(PlannerError("interrupted", ErrorCode.CANCELED), as_json)
        return 130
    print(json.dumps(answer.data, allow_nan=False) if as_json else answer.text)
    return int(answer.failed)


def _refuse(error: PlannerError, as_json: bool) -> None:
    print(f"error: {error}", file=sys.stderr)
    if as_json:
        print(json.dumps({"success": False, "error_code": int(error.code), "message": str(error)}))
