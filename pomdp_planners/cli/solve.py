"""The command `solve` finds a policy for a model or a map."""

from __future__ import annotations

import logging
import time
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from pomdp_planners.catalog import DEFAULT_SECONDS, make_solver, open_model
from pomdp_planners.cli.files import kind_named, refuse_flags
from pomdp_planners.cli.report import Answer, Show, interruption, progress_bar, show_solving
from pomdp_planners.errors import InputError, located
from pomdp_planners.formats.checkpoint import Checkpoint
from pomdp_planners.formats.disk import check_place
from pomdp_planners.formats.policies import check_writable, load_policy, save_policy
from pomdp_planners.models.regions import PartitionedModel
from pomdp_planners.numerics.arrays import fingerprint
from pomdp_planners.numerics.parallel import current_cluster, process_pool
from pomdp_planners.policies.base import describe, size_of
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.kinds import Model, kind_of_model
from pomdp_planners.policies.particle.regions import RegionPolicy, SolvedWay
from pomdp_planners.resources import cache_folder
from pomdp_planners.solvers.base import ENDINGS, Progress, Report, Solution, Solver, Stopwatch

logger = logging.getLogger(__name__)


def run(arguments: Namespace) -> Answer:
    """Solve until a limit or Ctrl-C, and write the policy and the picture that were asked for."""
    if kind_named(arguments.model) == "map":
        from pomdp_planners.cli import solve_map

        return solve_map.run(arguments)
    refuse_flags(arguments, "a model", "goal")
    model = open_model(arguments.model, arguments.discount, arguments.horizon)
    solver, more = _solver(arguments, model)
    if arguments.out:
        check_writable(arguments.out, solver.makes)
    if arguments.plot:
        check_place(arguments.plot)
    history: list[tuple[float, Progress]] = []
    with progress_bar() as show, interruption() as cancel, ExitStack() as stack:
        if solver.makes is RegionPolicy:  # its work has an end, and can be resumed
            limit, tell = arguments.time, show_solving(show)
            more = stack.enter_context(resuming(model, solver, arguments.seed))
        else:
            limit = DEFAULT_SECONDS if arguments.time is None else arguments.time
            tell = _show_bounds(show, solver.unit, limit)

        if arguments.precision is not None:  # a plug-in's own `solve` may not take it
            more["precision"] = arguments.precision

        def report(progress: Progress) -> None:
            history.append((time.perf_counter(), progress))
            tell(progress)

        with located(arguments.model):
            solution = solver.solve(
                model, seed=arguments.seed, time_limit=limit, progress=report, cancel=cancel, **more
            )
        began, interrupted = time.perf_counter() - solution.seconds, cancel()
    answer = _answer(solution, interrupted, solver.unit)
    if arguments.out:
        save_policy(solution.policy, arguments.out, model)
    if arguments.plot:
        from pomdp_planners.plots.canvas import save_figure
        from pomdp_planners.plots.convergence import convergence_figure

        timed = [(moment - began, progress) for moment, progress in history]
        save_figure(convergence_figure(timed, solution, arguments.model), arguments.plot)
    written = "".join(f"\nWrote {path}." for path in (arguments.out, arguments.plot) if path)
    return Answer(answer.data, answer.text + written)


def _solver(arguments: Namespace, model: Model) -> tuple[Solver[Any, Any], dict[str, Any]]:
    """Return the solver, and more arguments for its `solve`. `--nodes` asks for a controller."""
    nodes = arguments.nodes
    more: dict[str, Any] = {}
    if arguments.initial:
        more["initial"] = initial = load_policy(arguments.initial, model)
        if not isinstance(initial, Controller):
            raise InputError(f"{arguments.initial}: --initial needs a controller")
        nodes = nodes or len(initial)
    name = arguments.solver or ("controller" if nodes else None)
    options = [f"nodes={nodes}", *arguments.option] if nodes else arguments.option
    solver = make_solver(name, kind_of_model(model), options)
    if solver.uses_executor:
        more["executor"] = current_cluster()
    else:
        refuse_flags(arguments, "this solver, which has no subtasks or restarts", "scheduler")
    return solver, more


def _show_bounds(show: Show, unit: str, limit: float) -> Report:
    watch = Stopwatch()
    return lambda p: show(f"solving: {_summary(p, p.size, unit)}", watch.seconds, limit)


def _answer(solution: Solution[Any], interrupted: bool, unit: str) -> Answer:
    size = size_of(solution.policy)
    data = {
        "value": solution.value,
        "upper_bound": solution.upper_bound,
        "size": size,
        "seconds": solution.seconds,
        "converged": solution.converged,
        "stopped": solution.stopped,
        "interrupted": interrupted,
    }
    ending = ENDINGS.get(solution.stopped, "Stopped")
    text = f"{ending} after {solution.seconds:.2f} s: {_summary(solution, size, unit)}."
    return Answer(data | describe(solution.policy)[1], text)


def _summary(known: Progress | Solution[Any], size: int | None, unit: str) -> str:
    bounds = {"value": known.value, "upper bound": known.upper_bound}
    text = ", ".join(f"{name} {bound:.6g}" for name, bound in bounds.items() if bound is not None)
    return (text or "no value yet") + ("" if size is None else f", {size} {unit}")


@contextmanager
def resuming(model: Model, solver: object, seed: int) -> Iterator[dict[str, Any]]:
    """Yield more arguments for `solve`, and delete the cached file once every subtask is solved."""
    assert isinstance(model, PartitionedModel)
    path, solved = cache_folder() / f"{fingerprint(model.fingerprint, solver, seed)}.npz", {}
    try:
        if path.exists() and isinstance(earlier := load_policy(path, model), RegionPolicy):
            solved.update(earlier.solved)
    except InputError as error:
        logger.warning(f"{error}; solving again")
    no_ways = np.full((model.regions + 1,) * 2, -1)
    checkpoint = Checkpoint(lambda: save_policy(RegionPolicy(solved, no_ways), path, model))

    def keep(done: Mapping[str, SolvedWay]) -> None:
        solved.update(done)
        checkpoint.changed()

    with checkpoint, process_pool() as pool:
        yield {"executor": pool, "solved": dict(solved), "keep": keep}
    if len(solved) == len(model.subtasks):
        with suppress(OSError):
            path.unlink()
