"""This module is the part of the command `evaluate` that runs online search, which takes long."""

from __future__ import annotations

import logging
import math
import time
from argparse import Namespace
from collections.abc import Hashable
from typing import Any

from pomdp_planners.catalog import make_solver
from pomdp_planners.cli.files import as_solved
from pomdp_planners.cli.report import progress_bar
from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import named_file
from pomdp_planners.formats.policies import read_stored
from pomdp_planners.options import parse_settings
from pomdp_planners.policies.evaluation import Evaluation, running_estimates
from pomdp_planners.policies.kinds import Model, kind_of_model
from pomdp_planners.solvers.online import DESPOT

logger = logging.getLogger(__name__)

EPISODES, SECONDS = 100, 300.0  # whichever comes first, unless `--episodes` is given
BOUNDS = ("fib", "qmdp")


def open_search(model: Model, arguments: Namespace) -> tuple[Model, DESPOT]:
    """Return the search that the flags describe, with the model that its leaves are for."""
    settings = parse_settings(DESPOT, arguments.option or ())
    if flags := sorted({"leaves", "bound"} & set(settings)):
        raise InputError(f"{flags[0]} is no option; use --{flags[0]}")
    if arguments.step_time is not None:
        if settings.get("max_work"):
            raise InputError("max_work takes the place of --step-time, so give only one")
        settings["step_time"] = arguments.step_time
    DESPOT(**settings).check_fits(model)
    if arguments.leaves:
        stored = read_stored(named_file(arguments.leaves, ()))
        model, settings["leaves"] = as_solved(model, stored), stored.policy
    if arguments.bound in BOUNDS:
        solver = make_solver(arguments.bound, kind_of_model(model))
        settings["bound"] = solver.solve(model).policy
    elif arguments.bound:
        stored = read_stored(named_file(arguments.bound, BOUNDS))
        stored.check_fits(model)
        settings["bound"] = stored.policy
    return model, DESPOT(**settings)


def evaluate_search(
    model: Model, policy: DESPOT, stop: list[Hashable] | None, arguments: Namespace
) -> Evaluation:
    """Run episodes one after another, and show the estimate so far. Ctrl-C keeps that."""
    total = arguments.episodes if arguments.episodes_given else EPISODES
    limit = math.inf if arguments.episodes_given or policy.max_work else SECONDS
    estimates = running_estimates(model, policy, arguments.horizon, stop, arguments.seed)
    began, result = time.monotonic(), None
    with progress_bar() as show:
        plan = f"{total} episodes" + (f" or {limit:.0f} s" if limit < math.inf else "")
        show(f"searching: {plan}; Ctrl-C stops, and gives the result so far", 0, total)
        try:
            for done, result in enumerate(estimates, 1):
                seconds = time.monotonic() - began
                if done >= total or (result and seconds >= limit):
                    break
                left = max(min(seconds / done * (total - done), limit - seconds), 0)
                mean = f", {result.mean:.4g} ± {result.ci95:.2g}" if result else ""
                show(f"episodes: {done} of {total}{mean}, about {left:.0f} s to go", done, total)
        except KeyboardInterrupt:
            if result is None:
                raise
            logger.warning(f"interrupted after {result.episodes} of {total} episodes")
    assert result is not None
    return result


def describe_search(policy: DESPOT) -> tuple[dict[str, Any], str]:
    """Return the fields and the sentence that give the search's times and speed."""
    work = policy.statistics
    data = {
        "step_time": None if policy.max_work else policy.step_time,
        "step_time_mean": work.seconds / max(work.steps, 1),
        "step_time_p99": work.step_time(0.99),
        "steps": work.steps,
        "simulations_per_second": work.simulations_per_second,
        "model_steps_per_second": work.model_steps / (work.seconds or 1),
        "reused_trees": work.reused_trees,
        "recoveries": work.recoveries,
        "unsearched": work.unsearched,
        "preparation_seconds": work.preparation_seconds,
    }
    text = (
        f"99% of the {work.steps} steps took at most {work.step_time(0.99):.3g} s, at "
        f"{work.simulations_per_second:,.0f} simulations a second, after "
        f"{work.preparation_seconds:.2g} s of preparation."
    )
    return data, text
