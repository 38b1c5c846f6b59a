"""Pictures of a model's policy: its vectors, or its graph."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import Model, Policy
from pomdp_planners.models.blocks import WHOLE
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.feedback import feedback_figure
from pomdp_planners.plots.generative import generative_figure
from pomdp_planners.plots.graphs import draw_ring
from pomdp_planners.plots.legends import legend_beside
from pomdp_planners.plots.mixtures import mixture_policy_figure
from pomdp_planners.plots.models import MOST_NAMES, category_colour, name_ticks
from pomdp_planners.plots.palette import INK
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.feedback.policy import FeedbackPolicy
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.policies.particle.runs import ParticlePolicy

MOST_ROWS = 1500


def model_policy_figure(
    policy: Policy,
    model: Model | None,
    name: str,
    actions: Labels | None = None,
    readings: Labels | None = None,
) -> Figure:
    """The model, if there is one, gives the names of the actions and the observations."""
    if isinstance(policy, ParticlePolicy):
        if model is None:
            raise InputError(f"{name}: is drawn by its runs, which needs the --model")
        return generative_figure(policy.check_fits(model), policy, name)
    if isinstance(policy, FeedbackPolicy):
        return feedback_figure(policy, policy.check_fits(model) if model else None, name)
    if isinstance(policy, MixturePolicy):
        return mixture_policy_figure(policy, policy.check_fits(model) if model else None, name)
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    named = model if isinstance(model, TabularModel) else None
    if named:
        actions, readings = named.action_names, named.observation_names
    if isinstance(policy, ContinuousActionPolicy):
        title = _draw_continuous(figure, policy)
    else:
        shown = np.unique(
            np.nonzero(policy.actions)[1] if isinstance(policy, Controller) else policy.actions
        )
        actions = actions or Labels("action", shown.max() + 1)
        if isinstance(policy, AlphaVectorPolicy):
            states = named.state_names if named else Labels("state", policy.states)
            title = (_draw_lines if policy.states == 2 else _draw_table)(figure, policy, states)
        else:
            count = policy.observations if isinstance(policy, Controller) else policy.edges.shape[1]
            readings = readings or Labels("observation", count)
            title = draw_ring(figure.add_subplot(), policy, readings, category_colour)
        patches = [
            Patch(color=category_colour(a), label=str(actions[a]).replace("$", ""))
            for a in shown[:MOST_NAMES]
        ]
        legend_beside(figure, handles=patches, title="action")
    figure.suptitle(f"{name}: {title}", parse_math=False)
    return figure


def _draw_lines(figure: Figure, policy: AlphaVectorPolicy, states: Labels) -> str:
    axes, chances = figure.add_subplot(), np.linspace(0, 1, 1001)
    values = policy.vectors @ np.array([1 - chances, chances])
    top, best = values.max(axis=0), values.argmax(axis=0)
    for number, action in enumerate(policy.actions):
        axes.plot(chances, values[number], color=category_colour(action), linewidth=0.7, alpha=0.5)
        axes.plot(
            chances[best == number],
            top[best == number],
            color=category_colour(action),
            linewidth=3.5,
        )
    margin = max(np.ptp(top), 1e-3 * np.abs(top).max(), 1e-12)
    axes.set(xlim=(0, 1), ylim=(top.min() - margin, top.max() + margin / 5), ylabel="value")
    axes.set_xlabel(f"belief in state {states[1]}", parse_math=False)
    return f"{len(policy)} vectors"


def _draw_table(figure: Figure, policy: AlphaVectorPolicy, states: Labels) -> str:
    """A row for each vector, by action. Of a policy in blocks, the block with the most."""
    home = int(np.bincount(policy.homes).argmax())
    numbers, vectors = policy.in_block(home)
    order = np.argsort(policy.actions[numbers], kind="stable")[:: len(numbers) // MOST_ROWS + 1]
    strip, axes = figure.subplots(1, 2, sharey=True, width_ratios=(1, 30))
    extent = (-0.5, vectors.shape[1] - 0.5, len(numbers) - 0.5, -0.5)
    colours = np.array([[category_colour(action)] for action in policy.actions[numbers[order]]])
    strip.imshow(colours, extent=extent, aspect="auto", interpolation="nearest")
    strip.set(xticks=[], ylabel="vector")
    name_ticks(strip, "y", Labels("vector", len(numbers)))
    _show_vectors(figure, axes, vectors[order], extent)
    if home == WHOLE:
        name_ticks(axes, "x", states)
        return f"{len(policy)} vectors" + f", of which {len(numbers)} span all states" * (
            len(numbers) < len(policy)
        )
    members = np.flatnonzero(policy.partition == home)
    name_ticks(axes, "x", Labels("state", len(members), (states[s] for s in members.tolist())))
    axes.set_xlabel("state in the block")
    blocks = policy.partition.max()
    return f"{len(policy)} vectors in {blocks} blocks; the {len(numbers)} of block {home}"


def _draw_continuous(figure: Figure, policy: ContinuousActionPolicy) -> str:
    count, size = policy.actions.shape
    *panels, axes = figure.subplots(1, size + 1, sharey=True, width_ratios=[1] * size + [4])
    order = np.argsort(policy.actions[:, 0])
    for number, panel in enumerate(panels):
        panel.plot(policy.actions[order, number], range(count), ".", color=INK, markersize=2)
        panel.set_xlabel(f"action[{number}]")
    panels[0].set_ylabel("vector")
    _show_vectors(
        figure, axes, policy.vectors[order], (-0.5, policy.states - 0.5, count - 0.5, -0.5)
    )
    return f"{count} vectors, with continuous actions"


def _show_vectors(
    figure: Figure, axes: Axes, vectors: Floats, extent: tuple[float, float, float, float]
) -> None:
    shown = vectors[:, :: vectors.shape[1] // MOST_ROWS + 1]
    image = axes.imshow(shown, extent=extent, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=axes, label="value")
    axes.set_xlabel("state")
