"""This module draws a tabular model's policy: its alpha vectors, or its graph as a ring."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from pomdp_planners.models.blocks import WHOLE
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.plots.canvas import make_room_beside
from pomdp_planners.plots.models import MOST_NAMES, category_colour, legend_of_names, name_ticks
from pomdp_planners.plots.palette import INK, POLICY
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.graph import NO_EDGE, PolicyGraph

MOST_ROWS = 1500
SIZE = (10, 6.5)  # inches
LEAST = 0.1  # a controller's less likely edge is not drawn
MOST_NODES, MOST_LABELS = 60, 60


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
    _draw_ring(figure.add_subplot(), actions.astype(float), edges, observations)
    return _finished(figure, f"{name}: {_nodes(len(policy), 'nodes')}", policy.actions, names)


def controller_figure(policy: Controller, name: str, model: TabularModel | Names | None) -> Figure:
    """Draw a controller as a ring of nodes, without its unlikely edges."""
    figure, names = Figure(figsize=SIZE, layout="constrained"), model or Names()
    chances = policy.all_edges[:MOST_NODES]
    edges = [(*at, chances[tuple(at)]) for at in np.argwhere(chances >= LEAST).tolist()]
    observations = names.observation_names or Labels("observation", policy.observations)
    _draw_ring(figure.add_subplot(), policy.actions[:MOST_NODES], edges, observations)
    title = _nodes(len(policy), "circulant nodes" if policy.circulant else "nodes")
    return _finished(figure, f"{name}: {title}", np.nonzero(policy.actions)[1], names)


def _nodes(count: int, word: str) -> str:
    rest = f", of which the first {MOST_NODES} are drawn" if count > MOST_NODES else ""
    return f"{count} {word}{rest}"


def _finished(figure: Figure, title: str, actions: Ints, names: TabularModel | Names) -> Figure:
    """Add the title, and a legend of the actions that the policy takes."""
    labels = names.action_names or Labels("action", actions.max() + 1)
    taken = np.unique(actions)[:MOST_NAMES]
    legend = legend_of_names(figure, taken, labels, loc="upper right", title="action")
    make_room_beside(figure, legend)
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_lines(figure: Figure, policy: AlphaVectorPolicy, states: Labels) -> str:
    axes, chances = figure.add_subplot(), np.linspace(0, 1, 1001)
    values = policy.vectors @ np.array([1 - chances, chances])
    top, best = values.max(axis=0), values.argmax(axis=0)
    for number, action in enumerate(policy.actions):
        colour, leads = category_colour(action), best == number
        axes.plot(chances, values[number], color=colour, linewidth=0.7, alpha=0.5)
        axes.plot(chances[leads], top[leads], color=colour, linewidth=3.5)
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
    extent = (-0.5, policy.states - 0.5, count - 0.5, -0.5)
    _show_vectors(figure, axes, policy.vectors[order], extent)
    figure.suptitle(f"{name}: {count} vectors, with continuous actions", parse_math=False)
    return figure


def _show_vectors(
    figure: Figure, axes: Axes, vectors: Floats, extent: tuple[float, float, float, float]
) -> None:
    shown = vectors[:, :: vectors.shape[1] // MOST_ROWS + 1]
    image = axes.imshow(shown, extent=extent, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=axes, label="value")
    axes.set_xlabel("state")


def _draw_ring(
    axes: Axes, actions: Floats, edges: Iterable[tuple[Any, ...]], observations: Labels
) -> None:
    """Draw each node as a pie of its chances `actions` (N, A), and the edges among those nodes.

    An edge is a node, an observation, the next node and its chance.
    """
    count = len(actions)
    places, radius = 1j * np.exp(-2j * np.pi * np.arange(count) / count), min(0.09, 2.4 / count)
    links = _links(edges, observations, count)
    for (node, to), names in links.items():
        start, end = places[node], places[to]
        middle = 0.65 * start + 0.35 * end - 0.068j * (end - start)
        if node == to:
            middle, loop = start * (1 + 3.2 * radius), start * (1 + 1.3 * radius)
            loop += 0.8 * radius * np.exp(1j * np.linspace(0, 2 * np.pi))
            axes.plot(loop.real, loop.imag, color=POLICY, linewidth=0.8, zorder=0)
        else:
            gap = radius * (end - start) / abs(end - start) * np.exp([-0.3j, 0.3j])
            tail, head = ((point.real, point.imag) for point in (start + gap[0], end - gap[1]))
            arrow = FancyArrowPatch(tail, head, arrowstyle="-|>", connectionstyle="arc3,rad=0.15")
            arrow.set(color=POLICY, mutation_scale=12, linewidth=0.8)
            axes.add_patch(arrow)
        if len(links) <= MOST_LABELS:
            text = ", ".join(names if len(names) <= 3 else [*names[:3], "..."])
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            label = axes.text(middle.real, middle.imag, text, size=8, bbox=box)
            label.set(ha="center", va="center", parse_math=False)
    for node, (place, row) in enumerate(zip(places, actions, strict=True)):
        centre = (place.real, place.imag)
        colours = [category_colour(action) for action in np.flatnonzero(row).tolist()]
        axes.pie(row[row > 0], colors=colours, radius=radius, center=centre)
        axes.text(*centre, str(node), ha="center", va="center", size=125 * radius, color="white")
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")


def _links(
    edges: Iterable[tuple[Any, ...]], observations: Labels, count: int
) -> dict[tuple[int, int], list[str]]:
    """Label each pair of nodes with the observations that join them, and any uncertain chances."""
    every = [str(name)[:12] for name in observations]
    links: dict[tuple[int, int], list[str]] = {}
    for node, seen, to, chance in edges:
        if to < count:
            label = f"{every[seen]} {chance:.0%}" if chance < 0.95 else every[seen]
            links.setdefault((node, to), []).append(label)
    return {pair: ["any"] if names == every else names for pair, names in links.items()}
