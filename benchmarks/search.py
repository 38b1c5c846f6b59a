"""Finding a person with a camera or an all-round detector, and patrolling, by each policy."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import against_first, change, print_table, share
from benchmarks.real_maps import ROUTES, figures_of, homes, solver_for
from pomdp_planners.robot.solving import Problem, Solved
from pomdp_planners.sim.episode import Episode, run_episodes, summarise
from pomdp_planners.sim.scene import draw_places
from pomdp_planners.sim.search import SearchScene, SearchTruth
from pomdp_planners.solvers.base import Report
from pomdp_planners.tasks.search.patrol_model import ring_of
from pomdp_planners.tasks.search.plan import POLICIES
from pomdp_planners.tasks.search.room_selector import shortest_tour

FAVOURITES = (0.45, 0.25, 0.15)  # each episode's prior gives these to three rooms at random
CAMERA = ("field_of_view=70", "range=4", "falloff=0.7")
PARTS = {"camera": 200, "round": 100, "patrol": 40}  # and their episodes
PATROLS = ("tour", "tour that stays", "circulant", "controller", "perseus")
PATROL_SECONDS = 180.0
COLUMNS = {
    "camera": ["Found", "Wrong", "Contacts", "Mean time, s", "Against rate", "Decision, s"],
    "round": ["Found", "Contacts", "Mean time, s", "Against the tour"],
    "patrol": ["Unseen", "Against the tour", "Since last seen, s", "Contacts", "Solving, s"],
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--episodes", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)


def run(arguments: Namespace) -> None:
    for part in arguments.parts:
        maps, episodes = homes(), arguments.episodes or PARTS[part]
        if part == "camera" and (data := os.environ.get("POMDP_PLANNERS_DATA")):
            maps["jupiter_c82"] = Path(data, ROUTES["jupiter_c82"][0])
        if part == "patrol":
            maps = {"house": maps["house"]}
        table = {"camera": _camera, "round": _all_round, "patrol": _patrols}[part]
        rows = (
            [name, *row] for name, path in maps.items() for row in table(path, episodes, arguments)
        )
        print_table(f"{part}: {episodes} paired episodes", ["Map", "Policy", *COLUMNS[part]], rows)


@dataclass(kw_only=True, eq=False)
class _RandomPriors(SearchScene):
    """Each episode of this scene has a prior of its own."""

    def variations(self, episodes: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        start = draw_places(self.maps.space, rng, None)[0]
        names = sorted(set(self.maps.floor_around(start[:2]).names))
        pairs = (zip(rng.permutation(names), FAVOURITES, strict=False) for _ in range(episodes))
        return [{"prior": tuple(f"{name}={chance}" for name, chance in each)} for each in pairs]


class _ToldTruth(SearchTruth):
    """This truth keeps the robot's belief at the person, which bounds what any policy can gain."""

    def step(self, episode: Episode) -> None:
        super().step(episode)
        if (search := episode.task.controller) and (person := self.household.person):
            near = np.hypot(*(search.plan.visibility.floor.points - person.position).T) < 0.4
            search.person.weights[:] = (near + 1e-9) / (near + 1e-9).sum()


@dataclass(kw_only=True, eq=False)
class _Clairvoyant(_RandomPriors):
    def draw(self, rng: np.random.Generator, prior: tuple[str, ...] = ()) -> SearchTruth:
        return _ToldTruth(**vars(super().draw(rng, prior)))


@dataclass(kw_only=True, eq=False)
class _StayingTour(_RandomPriors):
    """This patrol follows the shortest tour, but stays while it sees the person."""

    def solve(self, problem: Problem, progress: Report | None = None) -> Solved:
        solved = super().solve(problem, progress)
        if (seconds := getattr(solved.policy, "seconds", None)) is None:  # a drive's
            return solved
        ring = ring_of(shortest_tour(seconds[:-1]), seconds[-1])
        return replace(solved, policy=replace(solved.policy, policy=ring))


def _camera(path: Path, episodes: int, arguments: Namespace) -> Iterator[list[object]]:
    maps, first = solver_for(path), None
    for name in ("rate", "online", "clairvoyant"):
        kind, policy = (_Clairvoyant, "rate") if name == "clairvoyant" else (_RandomPriors, name)
        scene = kind(maps=maps, policy=policy, detector=CAMERA, seed=arguments.seed)
        figures = summarise(scene, trials := run_episodes(scene, episodes))
        decisions = [each for trial in trials for each in trial.measures["decision_seconds"]]
        slowest = f"{np.percentile(decisions, 99):.2f}, {max(decisions):.2f}"
        found, wrong = share(figures["success_rate"], episodes), sum(t.overclaimed for t in trials)
        against = change(figures["times"], first) if first else ""
        first = first or figures["times"]
        yield [
            name,
            found,
            wrong,
            figures["contacts"],
            f"{figures['mean_time']:.1f}",
            against,
            slowest,
        ]


def _all_round(path: Path, episodes: int, arguments: Namespace) -> Iterator[list[object]]:
    maps = solver_for(path)

    def summary(policy: str) -> dict[str, Any]:
        return figures_of(_RandomPriors(maps=maps, policy=policy, seed=arguments.seed), episodes)

    policies = dict.fromkeys(["tour", *arguments.policies])
    return against_first((policy, summary(policy)) for policy in policies)


def _patrols(path: Path, episodes: int, arguments: Namespace) -> Iterator[list[object]]:
    maps, first = solver_for(path), None
    for name in PATROLS:
        kind, policy = _RandomPriors if name in POLICIES else _StayingTour, name.split()[0]
        scene = kind(
            maps=maps, policy=policy, patrol=True, duration=PATROL_SECONDS, seed=arguments.seed
        )
        trials = run_episodes(scene, episodes)
        unseen, ages = zip(*(scene.unseen(trial.trip) for trial in trials), strict=True)
        against, first = change(unseen, first) if first else "", first or unseen
        contacts = sum(trial.trip.contacts for trial in trials)
        solving = f"{np.median([trial.result.solve_seconds for trial in trials]):.1f}"
        yield [name, f"{np.mean(unseen):.0%}", against, f"{np.mean(ages):.1f}", contacts, solving]
