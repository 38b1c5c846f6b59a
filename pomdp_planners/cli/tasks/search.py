"""`demo` and `simulate` for the task `search`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pomdp_planners.cli.files import refuse_flags
from pomdp_planners.cli.report import Answer, progress_bar, show_solving
from pomdp_planners.cli.scene import given_task, open_map, show_episodes
from pomdp_planners.cli.tasks.people import given_person, out_of_range, sighting_of, tell_episodes
from pomdp_planners.cli.tasks.staging import demo_answer, show_subtasks, staged
from pomdp_planners.errors import ErrorCode
from pomdp_planners.options import parse_options
from pomdp_planners.resources import find_map
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.sim.search_trials import (
    SearchScene,
    failure_of,
    is_right,
    run_searches,
)
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.tasks.search.model import SearchOptions
from pomdp_planners.tasks.search.plan import policy_name
from pomdp_planners.tasks.search.solving import SearchSolver
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose


def simulate(arguments: Namespace) -> Answer:
    solver, scene, _ = _open(arguments, np.random.default_rng(0))
    scenes = [replace(scene, policy="tour") if arguments.baseline else scene] * arguments.episodes
    with progress_bar() as show:
        solver.maps.solve_subtasks(progress=show_solving(show))
        finished = show_episodes(show, len(scenes))
        trials = run_searches(solver, scenes, seed=arguments.seed, finished=finished)
    return tell_episodes(trials, "found")


def demo(arguments: Namespace) -> Answer:
    from pomdp_planners.plots.people import search_figure

    rng = np.random.default_rng(arguments.seed)
    solver, scene, start = _open(arguments, rng)
    person: dict[str, Any] = {"present": not scene.empty, "prior": arguments.prior or [""]}
    person["start"] = list(
        scene.person
        or out_of_range(solver.floor(start[:2]), scene.prior, solver.detector, start, rng)
    )
    shared = {"person": person, "detector": asdict(solver.detector)}
    with staged(arguments, solver.maps.robot, start, rng, **shared) as (observer, show):

        def tell(feedback: Any) -> None:
            if feedback.phase == feedback.SEARCHING:
                show(f"searching: {feedback.searching}", 0, None)
            else:
                show_subtasks(show, feedback)

        trip, result = observer.perform(
            "search", tell, policy=scene.policy, prior=arguments.prior or []
        )
    seen = sighting_of(result.person) if result.found else None
    walk = np.reshape(observer.walk, (-1, 3))
    success = trip.outcome.code == ErrorCode.NONE and is_right(seen, walk)
    summary = f"failed: {failure_of(trip)}"
    if success:
        summary = (
            f"found in {result.room} after {result.search_seconds:.0f} s, {trip.contacts} contacts"
        )
    title = f"{find_map(arguments.map).stem}: {summary.partition(';')[0]}"
    figure = search_figure(solver.maps.solved, trip.trajectory, walk, seen, title)
    data = {
        "solve_seconds": result.solve_seconds,
        "search_seconds": result.search_seconds,
        "person": seen and list(seen[1:]),
        "room": result.room,
        "visited": list(result.visited),
        "unreachable": list(result.unreachable),
    }
    headline = f"The person was {summary}." if success else f"The search {summary}."
    return demo_answer(arguments.out, start, trip, success, figure, headline, data)


def _open(arguments: Namespace, rng: np.random.Generator) -> tuple[SearchSolver, SearchScene, Pose]:
    """With a start: the one given, or a random one. Refuses bad input before anything is solved."""
    if arguments.empty:
        refuse_flags(arguments, "an --empty house", "person")
    maps, given = open_map(find_map(arguments.map), arguments), given_task(arguments)[0]
    solver = SearchSolver(
        maps, parse_options(DetectorSpec, arguments.detector or []), SearchOptions()
    )
    start, prior = draw_task(maps.space, rng, given, None)[0], parse_prior(arguments.prior or [])
    solver.floor(start[:2]).prior(prior)
    person = given_person(arguments, maps.grid)
    scene = SearchScene(
        policy_name(arguments.policy or ""), prior, given, person, bool(arguments.empty)
    )
    return solver, scene, start
