"""Finding a person by each policy, against a fixed tour and against going to the likeliest room."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import against_first, print_table
from benchmarks.real_maps import figures_of, homes, solver_for
from pomdp_planners.sim.scene import draw_places
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.tasks.search.plan import POLICIES

FAVOURITES = (0.45, 0.25, 0.15)  # each episode's prior gives these to three rooms at random
COLUMNS = ["Map", "Policy", "Found", "Contacts", "Mean time, s", "Against the tour"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)


def run(arguments: Namespace) -> None:
    rows = ([name, *row] for name, path in homes().items() for row in _policies(path, arguments))
    print_table(f"{arguments.episodes} searches", COLUMNS, rows)


@dataclass(kw_only=True, eq=False)
class _RandomPriors(SearchScene):
    """Each episode of this scene has a prior of its own."""

    def variations(self, episodes: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        start = draw_places(self.maps.space, rng, None)[0]
        names = sorted(set(self.maps.floor_around(start[:2]).names))
        pairs = (zip(rng.permutation(names), FAVOURITES, strict=False) for _ in range(episodes))
        return [{"prior": tuple(f"{name}={chance}" for name, chance in each)} for each in pairs]


def _policies(path: Path, arguments: Namespace) -> Iterator[list[object]]:
    maps = solver_for(path)

    def summary(policy: str) -> dict[str, Any]:
        scene = _RandomPriors(maps=maps, policy=policy, seed=arguments.seed)
        return figures_of(scene, arguments.episodes)

    policies = dict.fromkeys(["tour", *arguments.policies])
    return against_first((policy, summary(policy)) for policy in policies)
