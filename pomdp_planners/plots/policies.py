"""This module draws a tabular model's policy: its alpha vectors, or its graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pomdp_planners.models.blocks import WHOLE
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.plots.graphs import MOST_NODES, draw_ring
from pomdp_planners.plots.legends import legend_beside
from pomdp_planners.plots.models import MOST_NAMES, category_colour, name_ticks
from pomdp_planners.plots.palette import INK
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.graph import NO_EDGE, PolicyGraph

MOST_ROWS = 1500
SIZE = (10, 6.5)  # inches
LEAST = 0.1  # a controller's less likely edge is not drawn


class Names(NamedTuple):
    """`Names` labels a policy's picture in place of a model. What has no names is numbered."""

    action_names: Labels | None = None
    observation_names: Labels | None = None
    state_names: Labels | None = None


def vectors_figure(
    policy: AlphaVectorPolicy, name: str, model: TabularModel | Names | None
) -> Figure:
    """Draw alpha vectors as lines if there are two states, and otherwise as a table."""
    figure, names = Figure(figsize=SIZE, layout="constrained"), model or Names()
    draw = _draw_lines if policy.states == 2 else _draw_table
    title = draw(figure, policy, names.state_names or Labels("state", policy.states))
    return _finished(figure, f"{name}: {title}", policy.actions, names)


def graph_figure(policy: PolicyGraph, name: str, model: TabularModel | Names | None) -> Figure:
    """Draw a policy graph as a ring of nodes."""
    figure, names = Figure(figsize=SIZE, layout="constrained"), model or Names()
    shown = policy.edges[:MOST_NODES]
    edges = [(node, seen, to, 1.0) for (node, seen), to in np.ndenumerate(shown) if to != NO_EDGE]
    observations = names.observation_names or Labels("observation", policy.edges.shape[1])
    actions = policy.actions[:MOST_NODES, None] == np.arange(policy.actions.max() + 1)
    draw_ring(figure.add_subplot(), actions.astype(float), edges, observations)
    return _finished(figure, f"{name}: {_nodes(len(policy), 'nodes')}", policy.actions, names)


def controller_figure(policy: Controller, name: str, model: TabularModel | Names | None) -> Figure:
    """Draw a controller as a ring of nodes, without its unlikely edges."""
    figure, names = Figure(figsize=SIZE, layout="constrained"), model or Names()
    chances = policy.all_edges[:MOST_NODES]
    edges = [(*at, chances[tuple(at)]) for at in np.argwhere(chances >= LEAST).tolist()]
    observations = names.observation_names or Labels("observation", policy.observations)
    draw_ring(figure.add_subplot(), policy.actions[:MOST_NODES], edges, observations)
    title = _nodes(len(policy), "circulant nodes" if policy.circulant else "nodes")
    return _finished(figure, f"{name}: {title}", np.nonzero(policy.actions)[1], names)


def _nodes(count: int, word: str) -> str:
    rest = f", of which the first {MOST_NODES} are drawn" if count > MOST_NODES else ""
    return f"{count} {word}{rest}"


def _finished(figure: Figure, title: str, actions: Ints, names: TabularModel | Names) -> Figure:
    """Add the title, and a legend of the actions that the policy takes."""
    labels = names.action_names or Labels("action", actions.max() + 1)
    patches = [
        Patch(color=category_colour(action), label=str(labels[action]).replace("$", ""))
        for action in np.unique(actions)[:MOST_NAMES]
    ]
    legend_beside(figure, handles=patches, title="action")
    figure.suptitle(title, parse_math=False)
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
    """Draw a row for each vector, by action. Of a policy in blocks, draw the fullest block."""
    block = int(np.bincount(policy.homes).argmax())
    numbers, vectors = policy.in_block(block)
    order = np.argsort(policy.actions[numbers], kind="stable")[:: len(numbers) // MOST_ROWS + 1]
    strip, axes = figure.subplots(1, 2, sharey=True, width_ratios=(1, 30))
    extent = (-0.5, vectors.shape[1] - 0.5, len(numbers) - 0.5, -0.5)
    colours = np.array([[category_colour(action)] for action in policy.actions[numbers[order]]])
    strip.imshow(colours, extent=extent, aspect="auto", interpolation="nearest")
    strip.set(xticks=[], ylabel="vector")
    name_ticks(strip, "y", Labels("vector", len(numbers)))
    _show_vectors(figure, axes, vectors[order], extent)
    if block == WHOLE:
        name_ticks(axes, "x", states)
        some = f", of which {len(numbers)} span all states" if len(numbers) < len(policy) else ""
        return f"{len(policy)} vectors{some}"
    members = np.flatnonzero(policy.partition == block)
    name_ticks(axes, "x", Labels("state", len(members), (states[s] for s in members.tolist())))
    axes.set_xlabel("state in the block")
    blocks = policy.partition.max()
    return f"{len(policy)} vectors in {blocks} blocks; the {len(numbers)} of block {block}"


def continuous_figure(policy: ContinuousActionPolicy, name: str, model: object) -> Figure:
    """Draw the vectors as a table, each beside the numbers of its action."""
    figure = Figure(figsize=SIZE, layout="constrained")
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
    figure.suptitle(f"{name}: {count} vectors, with continuous actions", parse_math=False)
    return figure


def _show_vectors(
    figure: Figure, axes: Axes, vectors: Floats, extent: tuple[float, float, float, float]
) -> None:
    shown = vectors[:, :: vectors.shape[1] // MOST_ROWS + 1]
    image = axes.imshow(shown, extent=extent, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=axes, label="value")
    axes.set_xlabel("state")
