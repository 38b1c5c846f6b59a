"""This module draws a generative model, by runs of a policy on it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomdp_planners.domains.indoors import WALL, IndoorModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.palette import PATH
from pomdp_planners.policies.particle.runs import ParticlePolicy

RUNS = 40


def generative_figure(model: GenerativeModel, name: str, policy: ParticlePolicy | None) -> Figure:
    """Draw runs in the state's first two dimensions, or against the step if it has only one."""
    runs, title = sample_runs(model, policy, name)
    axes = (figure := Figure(figsize=(10, 6.5), layout="constrained")).add_subplot()
    if model.dimensions == 1:
        runs = [np.column_stack([range(len(run)), run]) for run in runs]
        axes.set(xlabel="step", ylabel="state")
    else:
        axes.set(xlabel="state[0]", ylabel="state[1]")
    _draw_runs(axes, runs, title)
    return figure


def indoor_figure(model: IndoorModel, name: str, policy: ParticlePolicy | None) -> Figure:
    """Draw the floor with its numbered regions, and the runs of a policy if there is one."""
    axes = (figure := Figure(figsize=(10, 6.5), layout="constrained")).add_subplot()
    cells = model.cells
    kinds = np.select([cells == WALL, cells > model.places, cells > 0], [1, 2, 3], 0)
    colours = np.array([(255, 255, 255), (43, 47, 54), (245, 200, 130), (170, 220, 180)], np.uint8)
    axes.imshow(colours[kinds], origin="lower", extent=(0, cells.shape[1], 0, len(cells)))
    for region in range(1, model.regions + 1):
        y, x = np.argwhere(cells == region).mean(axis=0) + 0.5
        axes.text(x, y, str(region), ha="center", va="center", size=9, zorder=5, parse_math=False)
    runs, title = sample_runs(model, policy, name) if policy else ([], name)
    _draw_runs(axes, runs, title)
    return figure


def sample_runs(
    model: GenerativeModel, policy: ParticlePolicy | None, name: str
) -> tuple[list[Floats], str]:
    """Return the states (steps, D) of runs by the policy or by random actions, and a title."""
    rng = np.random.default_rng(0)
    title = f"{name}: {RUNS} runs{'' if policy else ' by random actions'}"
    return [_run(model, policy, rng) for _ in range(RUNS)], title


def _draw_runs(axes: Axes, runs: list[Floats], title: str) -> None:
    for run in runs:
        axes.plot(*run[:, :2].T, ".-", markevery=[-1], color=PATH, linewidth=1, alpha=0.35)
    axes.set_title(title, loc="left", parse_math=False)


def _run(model: GenerativeModel, policy: ParticlePolicy | None, rng: np.random.Generator) -> Floats:
    states, run, time = [model.first_states(1, rng)], policy and policy.start(model, seed=rng), 0.0
    while time < model.horizon:
        action = run.choice() if run else int(rng.integers(model.actions))
        step = model.simulate(states[-1], np.array([action]), rng)
        states.append(step.states)
        time += np.inf if step.done[0] else step.durations[0]
        if run:
            run.take(action, step.observations[0])
    return np.concatenate(states)
