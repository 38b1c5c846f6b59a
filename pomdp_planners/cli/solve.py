"""`solve`: a policy for a model."""

from __future__ import annotations

import time
from argparse import Namespace
from typing import Any

from pomdp_planners.catalog import DEFAULT_SECONDS, kind_of_model, make_solver, open_model
from pomdp_planners.cli.files import kind_named, refuse_flags
from pomdp_planners.cli.report import Answer, interruption, progress_bar
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import check_writable_for, save_policy
from pomdp_planners.formats.text import check_place
from pomdp_planners.solvers.base import Progress, Solution


def run(arguments: Namespace) -> Answer:
    if kind_named(arguments.model) == "map":
        from pomdp_planners.cli import solve_map

        return solve_map.run(arguments)
    refuse_flags(arguments, "a model", "goal")
    model = open_model(arguments.model, arguments.discount, arguments.horizon)
    solver = make_solver(arguments.solver, kind_of_model(model), arguments.option)
    if arguments.out:
        check_writable_for(arguments.out, model)
    if arguments.plot:
        check_place(arguments.plot)
    limit = DEFAULT_SECONDS if arguments.time is None else arguments.time
    history: list[tuple[float, Progress]] = []
    with progress_bar() as show, interruption() as cancel:

        def report(progress: Progress) -> None:
            history.append((time.perf_counter(), progress))
            text = f"solving: {_bounds(progress)}, {progress.size} vectors"
            show(text, history[-1][0] - history[0][0], limit)

        try:
            solution = solver.solve(
                model, seed=arguments.seed, time_limit=limit, progress=report, cancel=cancel
            )
        except InputError as error:
            raise InputError(f"{arguments.model}: {error}") from error
        began, interrupted = time.perf_counter() - solution.seconds, cancel()
    answer = _answer(solution, interrupted)
    if arguments.out:
        save_policy(solution.policy, arguments.out, model)
    if arguments.plot:
        from pomdp_planners.plots.convergence import convergence_figure
        from pomdp_planners.plots.saving import save_figure

        timed = [(moment - began, progress) for moment, progress in history]
        save_figure(convergence_figure(timed, solution, arguments.model), arguments.plot)
    written = "".join(f"\nWrote {path}." for path in (arguments.out, arguments.plot) if path)
    return Answer(answer.data, answer.text + written)


def _answer(solution: Solution[Any], interrupted: bool) -> Answer:
    data = {
        "value": solution.value,
        "upper_bound": solution.upper_bound,
        "size": len(solution.policy),
        "seconds": solution.seconds,
        "converged": solution.converged,
        "interrupted": interrupted,
    }
    ending = (
        "Converged"
        if solution.converged
        else "Interrupted"
        if interrupted
        else "Stopped at its limit"
    )
    text = f"{ending} after {solution.seconds:.2f} s: {_bounds(solution)}, {data['size']} vectors."
    return Answer(data, text)


def _bounds(known: Progress | Solution[Any]) -> str:
    parts = {"value": known.value, "upper bound": known.upper_bound}
    return ", ".join(f"{name} {bound:.6g}" for name, bound in parts.items() if bound is not None)
