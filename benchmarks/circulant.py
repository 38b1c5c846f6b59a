"""This repeats Table I of Wray and Czuprynski (2021), and shows how the solvers scale."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import pomdp_planners as pp
from benchmarks.measuring import print_table
from benchmarks.memory import peak_megabytes
from pomdp_planners.domains.healthcare import healthcare
from pomdp_planners.numerics.parallel import process_pool

ROWS = [
    *(("walking", nodes) for nodes in (2, 4)),
    *(("pick-and-place", nodes) for nodes in (5, 10)),
    *(("healthcare-house", nodes) for nodes in (5, 10)),
    *(("healthcare-apartment", nodes) for nodes in (4, 8)),
]
METHODS: dict[str, tuple[Any, dict[str, Any]]] = {
    "NLP": (pp.NonlinearProgramme, {}),
    "GA": (pp.FixedStepAscent, {}),
    "CGA": (pp.CirculantAscent, {"step": 0.01}),
    "CGA+LS": (pp.CirculantAscent, {}),
    "`controller`": (pp.ControllerAscent, {}),
}
RESTARTS, LARGE_NODES = 16, 32


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--limit", type=float, default=120, help="seconds for each cell")


def run(arguments: Namespace) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in the workers: each method has one core
    columns = ["Domain", "Nodes", "Sizes", *METHODS, "Times faster"]
    print_table("Table I: value, seconds", columns, _table(arguments.limit))
    columns = ["States", "Transitions", "Seconds", "Converged", "Iteration, ms", "Memory, MB"]
    print_table(f"Scaling, with {LARGE_NODES} nodes", columns, map(_in_own_process, (5, 7, 10)))


def _table(limit: float) -> Iterator[list[object]]:
    with process_pool(2) as pool:
        cells = {(row, m): pool.submit(_cell, *row, m, limit) for row in ROWS for m in METHODS}
        for row in ROWS:
            found = {method: cells[row, method].result() for method in METHODS}
            rival = min(found["NLP"][1], found["GA"][1])
            yield [
                *row,
                f"{found['GA'][2]}, {found['CGA'][2]}",
                *(f"{value:.3f}, {seconds:.3g}" for value, seconds, _ in found.values()),
                f"{rival / found['CGA+LS'][1]:.0f}",
            ]


def _cell(domain: str, nodes: int, method: str, limit: float) -> tuple[float, float, int]:
    kind, options = METHODS[method]
    solver = kind(nodes=nodes, restarts=RESTARTS, threads=1, **options)
    solution = solver.solve(pp.open_model(domain), time_limit=limit)
    return solution.value, solution.seconds, solution.policy.parameters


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
