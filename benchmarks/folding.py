"""This benchmark gives MCVI the same time with and without its folded graphs."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import pomdp_planners as pp
from benchmarks.measuring import print_table
from pomdp_planners.numerics.arrays import Floats, Ints

LIGHT, STOP = 5.0, 2


def light_dark() -> pp.GenerativeModel:
    """Return a line on which the agent must stop near 0, and sees well only near `LIGHT`."""

    def deviation(places: Floats) -> Floats:
        return np.abs(places - LIGHT) / 2**0.5 + 0.01

    def step(states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        after, stopping = states[:, 0] + np.array([-1, 1, 0])[actions], actions == STOP
        rewards = stopping * np.where(np.abs(after) < 1, 10, -10)
        return after, rng.normal(after, deviation(after)), rewards, stopping

    def likelihood(states: Floats, seen: Floats) -> Floats:
        width = deviation(states[:, 0])
        return np.exp(-0.5 * ((seen - states[:, 0]) / width) ** 2) / width

    return pp.GenerativeModel(
        start=lambda count, rng: rng.normal(2, 3, (count, 1)),
        step=step,
        actions=["left", "right", "stop"],
        discount=0.9,
        likelihood=likelihood,
        upper_bound=lambda states: 10 * 0.9 ** np.floor(np.abs(states[:, 0])),
    )


def run(arguments: Namespace) -> None:
    columns = ["Problem", "Solving, s", "Folding", "Reward", "By the edges alone", "Nodes"]
    print_table("MCVI at equal time", columns, _rows(arguments.seed))


def _rows(seed: int) -> Iterator[list[object]]:
    problems: list[tuple[str, Any, int, int]] = [
        ("corridor", pp.open_model("corridor"), 20, 10_000),
        ("light-dark", light_dark(), 12, 800),
        ("rooms, flat", pp.open_model("rooms"), 10, 500),
    ]
    for name, model, seconds, episodes in problems:
        for fold in (False, True):
            policy = pp.MCVI(fold=fold).solve(model, seed=seed, time_limit=seconds).policy
            found = pp.evaluate(model, policy, episodes=episodes, seed=seed)
            alone = policy.runs_alone(model)
            rewards = (
                (found.mean, found.ci95),
                (alone.mean(), 1.96 * alone.std() / len(alone) ** 0.5),
            )
            figures = [f"{mean:.2f} ± {width:.2f}" for mean, width in rewards]
            yield [name, seconds, "yes" if fold else "no", *figures, len(policy)]
