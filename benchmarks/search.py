"""Finding a person by each policy, against a fixed tour and against going to the likeliest room."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import against_first, print_table
from benchmarks.real_maps import homes, solver_for
from pomdp_planners.sim.search_trials import SearchScene, run_searches, summarise_searches
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.tasks.search.model import SearchOptions
from pomdp_planners.tasks.search.plan import POLICIES
from pomdp_planners.tasks.search.solving import SearchSolver
from pomdp_planners.world.detector import DetectorSpec

FAVOURITES = (0.45, 0.25, 0.15)  # each episode's prior gives these to three rooms at random
COLUMNS = ["Map", "Policy", "Found", "Contacts", "Mean time, s", "Against the tour"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)


def run(arguments: Namespace) -> None:
    rows = ([name, *row] for name, path in homes().items() for row in _policies(path, arguments))
    print_table(f"{arguments.episodes} searches", COLUMNS, rows)


def _policies(path: Path, arguments: Namespace) -> Iterator[list[object]]:
    maps, rng = solver_for(path), np.random.default_rng(arguments.seed)
    solver = SearchSolver(maps, DetectorSpec(), SearchOptions())
    names = sorted(set(solver.floor(draw_task(maps.space, rng, None, None)[0][:2]).names))
    priors = [
        dict(zip(rng.permutation(names).tolist(), FAVOURITES, strict=False))
        for _ in range(arguments.episodes)
    ]

    def summary(policy: str) -> dict[str, Any]:
        scenes = [SearchScene(policy, prior) for prior in priors]
        return summarise_searches(run_searches(solver, scenes, seed=arguments.seed))

    policies = dict.fromkeys(["tour", *arguments.policies])
    return against_first((policy, summary(policy)) for policy in policies)
