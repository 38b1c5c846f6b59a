"""This repeats Table I of Wray and Czuprynski (2021), races its methods, and scales them up."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace

import pomdp_planners as pp
from benchmarks import controller_race
from benchmarks.measuring import print_table
from benchmarks.memory import peak_megabytes
from pomdp_planners.domains.healthcare import healthcare
from pomdp_planners.numerics.parallel import process_pool

PARTS = ("race", "scaling")
ROWS = [
    *(("walking", nodes) for nodes in (2, 4)),
    *(("pick-and-place", nodes) for nodes in (5, 10)),
    *(("healthcare-house", nodes) for nodes in (5, 10)),
    *(("healthcare-apartment", nodes) for nodes in (4, 8)),
]
LARGE_NODES = 32


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--limit", type=float, default=5, help="processor seconds for each run")


def run(arguments: Namespace) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in the workers: each method has one core
    if "race" in arguments.parts:
        with process_pool(2) as pool:
            pool.submit(controller_race.run, ROWS, arguments.limit).result()
    if "scaling" in arguments.parts:
        columns = ["States", "Transitions", "Seconds", "Converged", "Iteration, ms", "Memory, MB"]
        rows = map(_in_own_process, (5, 7, 10))
        print_table(f"Scaling, with {LARGE_NODES} nodes", columns, rows)


def _in_own_process(side: int) -> list[object]:
    with process_pool(2) as pool:
        return pool.submit(_large, side).result()


def _large(side: int) -> list[object]:
    """Solve the healthcare model on a square grid of regions."""
    count = side * side
    doors = [(i, i + side) for i in range(count - side)]
    model = healthcare(doors + [(i, i + 1) for i in range(count) if (i + 1) % side])
    solution = pp.CirculantAscent(nodes=LARGE_NODES).solve(model, time_limit=60)
    first = pp.CirculantAscent(nodes=LARGE_NODES, restarts=1, max_iterations=2).solve(model)
    return [
        model.states,
        sum(table.nnz for table in model.transition),
        f"{solution.seconds:.1f}",
        "yes" if solution.converged else "no",
        f"{500 * first.seconds:.0f}",
        f"{peak_megabytes():.0f}",
    ]
