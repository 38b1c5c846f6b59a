"""This module draws a model's tables."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from scipy import sparse

from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Ints

PIXELS = 400  # a longer axis is pooled
MOST_NAMES = 24
DRAWN_ACTIONS = 8


def sampled_figure(model: ContinuousActionModel, name: str) -> Figure:
    """Draw the tables of a few actions along the diagonal of the action space."""
    parts = (np.arange(DRAWN_ACTIONS) + 0.5) / DRAWN_ACTIONS
    actions = model.low + np.outer(parts, model.high - model.low)
    rounded = [[float(f"{x:.3g}") for x in action] for action in actions]
    return tables_figure(model.with_actions(rounded), name)


def tables_figure(model: TabularModel, name: str) -> Figure:
    """Draw the rewards, and each transition's and observation's highest chance under any action."""
    figure = Figure(figsize=(14, 5.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True, width_ratios=(3, 2, 2))
    most = "the most of any action"
    pictures = [
        (f"transitions, {most}", "next state", model.state_names, model.transition),
        (f"observations, {most}", "observation", model.observation_names, model.observation),
        ("expected reward", "action", model.action_names, [sparse.csr_array(model.reward)]),
    ]
    for axes, (title, label, columns, tables) in zip(panels, pictures, strict=True):
        signed = axes is panels[-1]
        image = axes.imshow(
            _pooled(sparse.vstack(tables).tocoo(), model.states),
            extent=(-0.5, len(columns) - 0.5, model.states - 0.5, -0.5),
            aspect="auto",
            interpolation="nearest",
            cmap="RdBu" if signed else "Greys",
            norm=CenteredNorm() if signed else PowerNorm(0.5, 0, 1),
        )
        figure.colorbar(image, ax=axes)
        axes.set(title=title, xlabel=label)
        name_ticks(axes, "x", columns)
    name_ticks(panels[0], "y", model.state_names)
    panels[0].set_ylabel("state")
    figure.suptitle(name, parse_math=False)
    return figure


def category_colour(number: int) -> tuple[float, float, float, float]:
    """Return the colour of an action or an observation, by its position."""
    return colormaps["tab20"]((2 * number + number // 10) % 20)


def legend_of_names(owner: Axes | Figure, numbers: Ints, names: Labels, **options: Any) -> Legend:
    """Add a legend of these actions or observations, each in its colour and with its very name.

    The names go in afterwards, since Matplotlib leaves out a label that begins with an underscore.
    """
    keys = [Patch(color=category_colour(number)) for number in numbers]
    legend = owner.legend(keys, [str(number) for number in numbers], **options)
    for text, number in zip(legend.get_texts(), numbers, strict=True):
        text.set(text=str(names[number]), parse_math=False)
    return legend


def name_ticks(axes: Axes, which: str, names: Labels) -> None:
    """Label the axis `which` with the names if they are few, and otherwise with whole numbers."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if len(names) > MOST_NAMES:
        axis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        return
    texts = [str(name)[:20] for name in names]
    turned = which == "x" and sum(map(len, texts)) > 30
    axis.set_ticks(range(len(names)), texts, rotation=90 if turned else 0, parse_math=False)


def _pooled(stacked: sparse.coo_array, states: int) -> np.ndarray:
    """Return an image that has in each pixel the entry furthest from 0."""
    height, width = min(states, PIXELS), min(stacked.shape[1], PIXELS)
    rows = stacked.row.astype(np.int64) % states * height // states
    columns = stacked.col.astype(np.int64) * width // stacked.shape[1]
    image, order = np.zeros((height, width)), np.argsort(np.abs(stacked.data))
    image[rows[order], columns[order]] = stacked.data[order]
    return image
