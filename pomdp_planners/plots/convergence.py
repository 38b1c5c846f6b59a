"""This module draws how a solve converged."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pomdp_planners.plots.palette import GOAL, PATH, POLICY
from pomdp_planners.policies.base import size_of
from pomdp_planners.solvers.base import Progress, Solution


def convergence_figure(
    history: Sequence[tuple[float, Progress]], solution: Solution[Any], name: str
) -> Figure:
    """Draw the bounds and the policy's size against time, from reports with their seconds."""
    rows = [(seconds, p.value, p.upper_bound, p.size) for seconds, p in history]
    rows.append((solution.seconds, solution.value, solution.upper_bound, size_of(solution.policy)))
    seconds, value, upper, size = np.array(rows, float).T
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    bounds, sizes = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    for label, values, colour in (("upper bound", upper, GOAL), ("value", value, PATH)):
        if np.isfinite(values[-1]):
            (line,) = bounds.step(seconds, values, "o-", where="post", markevery=[-1])
            line.set(color=colour, label=f"{label}: {values[-1]:.6g}")
    bounds.legend(loc="best")
    bounds.set_ylabel("value at the start")
    bounds.set_title(Path(name).name, loc="left", parse_math=False)
    sizes.step(seconds, size, where="post", color=POLICY)
    sizes.set(xlabel="seconds", ylabel="policy size", xscale="log")
    return figure
