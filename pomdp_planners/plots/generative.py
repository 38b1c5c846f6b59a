"""Pictures of a generative model, by runs of a policy on it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomdp_planners.domains.indoors.motion import WALL
from pomdp_planners.domains.indoors.plans import IndoorModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.palette import PATH
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.picture import mission_figure

RUNS = 40


def generative_figure(model: GenerativeModel, policy: ParticlePolicy | None, name: str) -> Figure:
    """With no policy, the scene alone; or if there is none to draw, random actions."""
    scene = isinstance(model, MissionModel | IndoorModel)
    rng = np.random.default_rng(0)
    runs = [_run(model, policy, rng) for _ in range(RUNS if policy or not scene else 0)]
    title = name + f": {RUNS} runs{'' if policy else ' by random actions'}" * bool(runs)
    if isinstance(model, MissionModel):
        return mission_figure(model.terrain, runs, title)
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.add_subplot()
    if isinstance(model, IndoorModel):
        _draw_floor(axes, model)
    elif model.dimensions == 1:
        runs = [np.column_stack([range(len(run)), run]) for run in runs]
        axes.set(xlabel="step", ylabel="state")
    else:
        axes.set(xlabel="state[0]", ylabel="state[1]")
    for run in runs:
        axes.plot(*run[:, :2].T, ".-", markevery=[-1], color=PATH, linewidth=1, alpha=0.35)
    axes.set_title(title, loc="left", parse_math=False)
    return figure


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


def _draw_floor(axes: Axes, model: IndoorModel) -> None:
    cells = model.cells
    kinds = np.select([cells == WALL, cells > model.places, cells > 0], [1, 2, 3], 0)
    colours = np.array([(255, 255, 255), (43, 47, 54), (245, 200, 130), (170, 220, 180)], np.uint8)
    axes.imshow(colours[kinds], origin="lower", extent=(0, cells.shape[1], 0, len(cells)))
    for region in range(1, model.regions + 1):
        y, x = np.argwhere(cells == region).mean(axis=0) + 0.5
        axes.text(x, y, str(region), ha="center", va="center", size=9, zorder=5)
