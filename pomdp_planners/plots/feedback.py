"""This module draws feedback policies: as Erez and Smart (2010) do, or against time."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pomdp_planners.domains import hand_eye as eye
from pomdp_planners.domains import planar_navigation as planar
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.palette import BELIEF, GOAL, INK, PATH, POLICY, START
from pomdp_planners.policies.feedback import FeedbackPolicy, simulate_feedback
from pomdp_planners.solvers.ddp import DDP
from pomdp_planners.world.geometry import ellipse

SACCADE = 2.5  # the eye's speed, from which it is drawn dashed
MOST_PANELS = 8


def differentiable_figure(
    model: DifferentiableModel, name: str, policy: FeedbackPolicy | None
) -> Figure:
    """Draw a model by a plan for it, which is solved now if none is given."""
    return plan_figure(policy or DDP().solve(model).policy, name)


def plan_figure(policy: FeedbackPolicy, name: str) -> Figure:
    """Draw the planned beliefs and actions against the step."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    count = min(policy.dimensions, MOST_PANELS)
    panels, steps = figure.subplots(count + 1, sharex=True), np.arange(len(policy) + 1)
    for d, axes in enumerate(panels[:-1]):
        mean, reach = policy.means[:, d], 2 * np.sqrt(policy.covariances[:, d, d].clip(0))
        axes.fill_between(steps, mean - reach, mean + reach, color=BELIEF, alpha=0.25, linewidth=0)
        axes.plot(mean, color=PATH)
        axes.set_ylabel(f"state[{d}]")
    panels[-1].plot(policy.actions, drawstyle="steps-post")
    panels[-1].set(xlabel="step", ylabel="actions")
    figure.suptitle(f"{name}: the planned beliefs, to two deviations", parse_math=False)
    return figure


def _draw_tube(
    axes: Axes, means: Floats, covariances: Floats, colour: str, label: str | None = None
) -> None:
    """Draw each belief's ellipse of one standard deviation, in its first two dimensions."""
    for number, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        outline = ellipse(mean[:2], covariance[:2, :2], 1.0)
        axes.plot(*outline.T, color=colour, lw=0.8, alpha=0.7, label=None if number else label)


def planar_figure(given: planar.PlanarNavigation, name: str, plan: FeedbackPolicy | None) -> Figure:
    """Draw figure 1 of Erez and Smart (2010). With no plan, the wall is shown beside the corner."""
    shown: dict[str, Any] = {name: given}
    if not (plan or given.easier):
        shown = {"along the wall": given, "round the corner": planar.corner()}
    figure = Figure(figsize=(5.5 * len(shown), 5.6), layout="constrained")
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    for axes, (title, model) in zip(panels, shown.items(), strict=True):
        policy = plan or DDP().solve(model).policy
        x, y = np.meshgrid(*(np.linspace(-0.5, side + 0.5, 200) for side in planar.SIZE))
        room = planar.room_left(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        axes.contour(x, y, room, [0], colors=INK, linewidths=2)
        axes.plot(*model.obstacles.T, "x", color=INK, ms=11, mew=2, label="obstacle")
        axes.plot(*planar.TARGET, "^", color=GOAL, ms=11, label="target", zorder=4)
        axes.plot(*policy.means.T, "--", color=PATH, label="mean")
        _draw_tube(axes, policy.means[::2], policy.covariances[::2], BELIEF, "one deviation")
        axes.set(aspect="equal", xlim=(-0.5, 10.5), ylim=(-0.5, 9.5))
        axes.set_title(title, loc="left", parse_math=False)
    axes.legend(loc=(0.58, 0.66), frameon=False)
    return figure


def hand_eye_figure(model: eye.HandEye, name: str, policy: FeedbackPolicy | None) -> Figure:
    """Draw figure 2 of Erez and Smart (2010), whose last panel shifts the obstacles and target."""
    policy = policy or DDP().solve(model).policy
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    scene, planned, shifted = figure.subplots(1, 3, sharey=True)
    moved = model.start_mean + np.append(np.zeros(6), [0.3, 0] + [0.3, 0.1] * 2 + [-0.3, 0.1] * 2)
    run = simulate_feedback(model, policy, 1, np.random.default_rng(0), moved[None]).states[0]
    _draw_things(shifted, model.start_mean, POLICY, POLICY)
    panels = {"the scene": None, "the plan": policy.means, "a run among shifted obstacles": run}
    for axes, (title, states) in zip((scene, planned, shifted), panels.items(), strict=True):
        _draw_things(axes, moved if axes is shifted else model.start_mean, INK, START)
        axes.add_patch(Circle((0, 0), model.fovea**0.5, fill=False, color=INK))
        axes.set(aspect="equal", xlim=(-2.7, 2.7), ylim=(-2.5, 2.5), title=title)
        for hand, colour in zip(eye.HANDS, (GOAL, PATH), strict=True):
            axes.plot(*eye.PLACES[hand], "D", color=colour)
            own = slice(2 * hand, 2 * hand + 2)
            if states is not None:
                axes.plot(*states[:, own].T, color=colour)
            if axes is planned:
                _draw_tube(axes, policy.means[::2, own], policy.covariances[::2, own, own], colour)
        for ends in () if states is None else np.stack([states[:-1, :2], states[1:, :2]], axis=2):
            fast = np.hypot(*np.diff(ends)) > SACCADE * eye.PERIOD
            axes.plot(*ends, "--" if fast else "-", color=INK, linewidth=0.8 if fast else 2.5)
    return figure


def _draw_things(axes: Axes, state: Floats, obstacles: str, target: str) -> None:
    places = state.reshape(-1, 2)
    for place in places[list(eye.OBSTACLES)]:
        axes.add_patch(Circle(place, eye.WIDTH, color=obstacles, alpha=0.5, linewidth=0))
    axes.plot(*places[eye.TARGET], "^", color=target, ms=12)
