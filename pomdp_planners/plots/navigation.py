"""This module draws a navigation policy, and the robot's drives on a map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.canvas import legend_below
from pomdp_planners.plots.maps import draw_grid, map_figure
from pomdp_planners.plots.palette import BELIEF, DOOR, GOAL, PATH, POLICY, REVERSE, START
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.signals import Senses
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose, arc_lengths, ellipse
from pomdp_planners.world.grid import OccupancyGrid

MAX_ARROWS = 1200
OUTLINES, ELLIPSES = 14, 18
UNSURE, AT_FIRST = 0.12, 20  # m, for more beliefs than those before the first scans
MOST_STATEMENTS = 12


def draw_policy(axes: Axes, policy: NavigationPolicy) -> None:
    """Draw the policy's moves as arrows, thinned out on a large map."""
    tails, heads = policy.arrows
    lattice = policy.solved.lattice
    stride = int(np.ceil(np.sqrt(len(tails) / MAX_ARROWS))) or 1
    shown = ~np.any(lattice.squares[lattice.state_at.at(tails, outside=0)] % stride, axis=1)
    shafts = heads[shown] - tails[shown]
    shafts *= 0.55 * stride * lattice.step / np.hypot(*shafts.T)[:, None]
    axes.quiver(
        *tails[shown].T,
        *shafts.T,
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="middle",
        width=0.0018,
        headwidth=4,
        color=POLICY,
        alpha=0.6,
    )
    axes.plot([], [], ls="", marker=r"$\rightarrow$", ms=11, color=POLICY, label="policy")


def policy_figure(policy: NavigationPolicy, title: str) -> Figure:
    """Return a picture of the policy and its goal on the map."""
    figure, axes = map_figure(policy.solved.grid, policy.solved.plan, title)
    draw_policy(axes, policy)
    _finish(figure, axes, policy.goal)
    return figure


def drive_figure(
    policy: NavigationPolicy,
    trajectory: Floats,
    goal: tuple[float, float],
    title: str,
    readings: Sequence[Senses] = (),
    beliefs: Floats | None = None,
) -> Figure:
    """Return a picture of the true trajectory (n, 4) of time, x, y and yaw, over the policy.

    A robot that was unsure of its place gets its beliefs drawn instead, as no arrow holds for it.
    """
    figure, axes = map_figure(policy.solved.grid, policy.solved.plan, title)
    if beliefs is not None and (beliefs[:, 3] + beliefs[:, 5] > UNSURE**2).sum() > AT_FIRST:
        draw_beliefs(axes, beliefs)
    else:
        draw_policy(axes, policy)
    draw_trajectory(axes, trajectory, policy.solved.robot.body)
    draw_senses(axes, trajectory, readings, policy.solved.robot.radius)
    _finish(figure, axes, np.array(goal))
    return figure


def comparison_figure(
    grid: OccupancyGrid, drives: Mapping[str, tuple[Floats, Floats]], goal: tuple[float, float]
) -> Figure:
    """Return a panel for each named drive to one goal: its trajectory (n, 4), and its beliefs."""
    figure = Figure(figsize=(6.2 * len(drives), 3.3), layout="constrained")
    for axes, (name, (trajectory, beliefs)) in zip(
        figure.subplots(1, len(drives), squeeze=False)[0], drives.items(), strict=True
    ):
        draw_grid(axes, grid, None)
        draw_beliefs(axes, beliefs)
        axes.plot(*trajectory[:, 1:3].T, color=PATH, linewidth=2.4, label="true path", zorder=4)
        axes.plot(*trajectory[0, 1:3], "o", color=START, ms=9, mec="white", label="start", zorder=5)
        axes.plot(*goal, "*", color=GOAL, ms=15, mec="white", label="goal", zorder=5)
        miss, seconds = np.hypot(*(trajectory[-1, 1:3] - goal)), trajectory[-1, 0]
        axes.set_title(
            f"{name}: stops {miss:.2f} m from the goal after {seconds:.0f} s", loc="left"
        )
        axes.set(xlabel="", ylabel="")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def draw_beliefs(axes: Axes, beliefs: Floats) -> None:
    """Draw the believed path and some 95% ellipses, from rows of a time, x, y, xx, xy and yy."""
    axes.plot(
        *beliefs[:, 1:3].T, "--", color=BELIEF, linewidth=1.2, label="believed path", zorder=4
    )
    rows = np.linspace(0, len(beliefs) - 1, ELLIPSES + 1).astype(int)[1:]
    for number, (_, x, y, xx, xy, yy) in enumerate(beliefs[rows]):
        outline = ellipse((x, y), np.array([[xx, xy], [xy, yy]]), 2.45)
        label = None if number else "95% ellipse"
        axes.fill(*outline.T, fc=(BELIEF, 0.12), ec=BELIEF, linewidth=0.8, label=label, zorder=3)


def draw_trajectory(axes: Axes, trajectory: Floats, body: Footprint) -> None:
    """Draw a trajectory (n, 4) with its start, its reversing, and some outlines of the robot."""
    poses = trajectory[:, 1:]
    steps, yaws = np.diff(poses[:, :2], axis=0), poses[:-1, 2]
    reversing = np.append(steps[:, 0] * np.cos(yaws) + steps[:, 1] * np.sin(yaws) < -1e-9, False)
    axes.plot(poses[:, 0], poses[:, 1], color=PATH, linewidth=2.4, label="true path", zorder=4)
    if reversing.any():
        backwards = np.where((reversing | np.roll(reversing, 1))[:, None], poses[:, :2], np.nan)
        axes.plot(*backwards.T, color=REVERSE, linewidth=2.4, label="in reverse", zorder=4)
    along = arc_lengths(poses)
    for row in np.searchsorted(along, np.linspace(0, along[-1], OUTLINES)):
        outline = Pose(*poses[row]).apply(body.outline)
        axes.fill(*outline.T, fc="white", ec=PATH, alpha=0.7, zorder=3)
    axes.plot(*poses[0, :2], "o", color=START, ms=9, mec="white", label="start", zorder=5)


def draw_senses(axes: Axes, trajectory: Floats, readings: Sequence[Senses], radius: float) -> None:
    """Draw a stroke from the rim for each proximity sensor that fired; mark frames and bumps."""
    rows = np.searchsorted(trajectory[:-1, 0], [senses.stamp for senses in readings])
    fired = np.array([(*s.proximity, s.door, s.bumper) for s in readings], bool).reshape(-1, 6)
    places, (numbers, sides) = trajectory[rows, 1:3] @ (1, 1j), np.nonzero(fired[:, :4])
    if len(numbers):
        rays = np.exp(1j * (trajectory[rows[numbers], 3] + sides * np.pi / 2))
        strokes = (places[numbers, None] + rays[:, None] * radius * [1, 2, np.nan]).ravel()
        axes.plot(strokes.real, strokes.imag, color=BELIEF, lw=1, label="felt a wall", zorder=4)
    for column, mark, colour, name in ((4, "s", DOOR, "saw a frame"), (5, "X", GOAL, "bumped")):
        if len(where := places[fired[:, column]]):
            axes.plot(where.real, where.imag, mark, color=colour, ms=6, label=name, zorder=5)


def _finish(figure: Figure, axes: Axes, goal: Floats) -> None:
    axes.plot(*goal, "*", color=GOAL, ms=17, mec="white", label="goal", zorder=5)
    legend_below(figure)


def search_figure(
    solved: SolvedMap,
    trajectory: Floats,
    walk: Floats,
    seen: Sighting | None,
    title: str,
    statements: Sequence[tuple[float, str]] = (),
) -> Figure:
    """Return a picture of the robot's trajectory (n, 4) and the person's `walk` (m, 3).

    The first column of each is the time. Each statement is written where the robot heard it.
    """
    figure, axes = map_figure(solved.grid, solved.plan, title)
    draw_trajectory(axes, trajectory, solved.robot.body)
    if len(walk):
        axes.plot(*walk.T[1:], "o:", markevery=[-1], ms=14, color=BELIEF, label="person", zorder=4)
    if seen:
        axes.plot(seen.x, seen.y, "*", color=GOAL, ms=13, mec="white", label="reported", zorder=5)
    for number, (stamp, text) in enumerate(statements[-MOST_STATEMENTS:]):
        axes.annotate(
            text,
            tuple(trajectory[np.abs(trajectory[:, 0] - stamp).argmin(), 1:3]),
            (14, 14 * (1 + number % 3)),
            textcoords="offset points",
            fontsize=8,
            bbox={"boxstyle": "round", "fc": "white", "ec": BELIEF},
            arrowprops={"arrowstyle": "-", "color": BELIEF},
            parse_math=False,
            zorder=6,
        )
    legend_below(figure)
    return figure
