"""This benchmark compares `vb` with `gm`, two greedy policies, and Perseus on a grid.

The domains are those of Burks and Ahmed (2017).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.stats import ttest_rel

import pomdp_planners as pp
from benchmarks.grids import Grid
from benchmarks.measuring import print_table
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.mixture import simulate_mixtures
from pomdp_planners.solvers.mixtures.functions import greedy_mixture_policy

CELLS = {"colinear": 50, "search-2d": 40, "search-4d": 0}  # along each axis of Perseus's grid
PLAIN = {"vb, plain": pp.VBPOMDP(plain=True)}
RECIPES = {
    "colinear": PLAIN | {"vb, variational": pp.VBPOMDP(variational=True)},
    "search-2d": PLAIN,
}
STEPS = 100
SECONDS, GRID_SECONDS = 30.0, 60.0
COLUMNS = ["Domain", "Policy", "Solving, s", "Reward", "Gain over greedy", "p"]


def run(runs: int, seed: int) -> None:
    rows = ([name, *row] for name in CELLS for row in _compare(_policies(name, runs, seed)))
    print_table(f"{runs} runs of {STEPS} steps", COLUMNS, rows)


def run_recipe(runs: int, seed: int) -> None:
    rows = ([name, *row] for name in RECIPES for row in _compare(_recipes(name, runs, seed)))
    print_table(f"The paper's recipe, {runs} runs of {STEPS} steps", COLUMNS, rows)


def _recipes(name: str, runs: int, seed: int) -> Iterator[tuple[str, float, Floats]]:
    model = pp.open_model(name)
    assert isinstance(model, pp.MixtureModel)
    solutions = {"greedy": pp.Solution(greedy_mixture_policy(model))}
    solutions |= {label: solver.solve(model, seed=seed) for label, solver in RECIPES[name].items()}
    for label, solution in solutions.items():
        totals = simulate_mixtures(model, solution.policy._choices, runs, STEPS, seed)[1]
        yield label, solution.seconds, totals


def _compare(policies: Iterator[tuple[str, float, Floats]]) -> Iterator[list[object]]:
    greedy = None
    for label, seconds, totals in policies:
        row = [label, f"{seconds:.1f}" if seconds else "", _interval(totals)]
        if greedy is None:
            greedy = totals
            yield [*row, "", ""]
        else:
            yield [*row, _interval(totals - greedy), f"{ttest_rel(totals, greedy).pvalue:.1g}"]


def _policies(name: str, runs: int, seed: int) -> Iterator[tuple[str, float, Floats]]:
    model = pp.open_model(name)
    assert isinstance(model, pp.MixtureModel)

    def row(label: str, solution: pp.Solution[pp.MixturePolicy]) -> tuple[str, float, Floats]:
        totals = simulate_mixtures(model, solution.policy._choices, runs, STEPS, seed)[1]
        return label, solution.seconds, totals

    greedy = greedy_mixture_policy(model)
    yield "greedy", 0, simulate_mixtures(model, greedy._choices, runs, STEPS, seed)[1]
    at_peak = partial(_at_peak, greedy)
    yield "greedy at the peak", 0, simulate_mixtures(model, at_peak, runs, STEPS, seed)[1]
    yield row("vb", ours := pp.VBPOMDP().solve(model, seed=seed, time_limit=SECONDS))
    if not CELLS[name]:
        return
    for share in (1.0, 0.7, 0.5, 0.35, 0.25):  # the largest that finishes in the same time
        solver = pp.GMPOMDP(
            beliefs=int(share * pp.GMPOMDP.beliefs), components=int(share * pp.GMPOMDP.components)
        )
        rival = solver.solve(model, seed=seed, time_limit=ours.seconds)
        if rival.converged:
            break
    yield row("gm", rival)
    grid = Grid(model, CELLS[name])
    best = pp.Perseus().solve(grid.tabular, seed=seed, time_limit=GRID_SECONDS)
    totals = grid.totals(best.policy.vectors, best.policy.actions, runs, STEPS, seed)
    yield f"Perseus, {CELLS[name]} by {CELLS[name]}", best.seconds, totals


def _at_peak(greedy: pp.MixturePolicy, beliefs: Stack) -> Ints:
    """Act as if the state were known to be at the belief's highest component."""
    heights = beliefs.weights / np.sqrt(np.linalg.det(beliefs.covariances))
    peak = beliefs.take((np.arange(len(heights))[:, None], heights.argmax(axis=1)[:, None]))
    return greedy._choices(peak._replace(covariances=0 * peak.covariances))


def _interval(values: Floats) -> str:
    return f"{values.mean():.1f} ± {1.96 * values.std() / np.sqrt(len(values)):.1f}"
