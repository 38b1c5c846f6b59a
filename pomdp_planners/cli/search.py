"""`demo` and `simulate` for the task `search`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pomdp_planners.cli.files import refuse_flags
from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import given_task, open_map, show_episodes, show_solving
from pomdp_planners.cli.staging import show_subtasks, staged, write_run
from pomdp_planners.domains.search.home import parse_prior
from pomdp_planners.domains.search.model import SearchOptions
from pomdp_planners.domains.search.plan import policy_name
from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.options import parse_options
from pomdp_planners.resources import find_map
from pomdp_planners.robot.search.person_belief import Sighting
from pomdp_planners.robot.search.solving import SearchSolver
from pomdp_planners.sim.search_trials import (
    SearchScene,
    failure_of,
    is_right,
    run_searches,
    summarise_searches,
)
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import BLOCKING


def simulate(arguments: Namespace) -> Answer:
    if arguments.baseline:
        refuse_flags(arguments, "--baseline", "policy")
    solver, scene, _ = _open(arguments, np.random.default_rng(0))
    scenes = [replace(scene, policy="tour") if arguments.baseline else scene] * arguments.episodes
    with progress_bar() as show:
        solver.maps.solve_subtasks(progress=show_solving(show))
        finished = show_episodes(show, len(scenes))
        data = summarise_searches(
            run_searches(solver, scenes, seed=arguments.seed, finished=finished)
        )
    lines = [
        f"The person was found in {data['success_rate']:.1%} of {len(scenes)} episodes, with "
        f"{data['contacts']} contacts, in {data['mean_time']:.1f} s on average.",
        *(f"Failed after {f['seconds']:.0f} s: {f['message']}" for f in data["failures"]),
    ]
    return Answer(data, "\n".join(lines), failed=not data["success_rate"])


def demo(arguments: Namespace) -> Answer:
    from pomdp_planners.plots.search import search_figure

    rng = np.random.default_rng(arguments.seed)
    solver, scene, start = _open(arguments, rng)
    person: dict[str, Any] = {"present": not scene.empty, "prior": arguments.prior or [""]}
    person["start"] = list(scene.person or _out_of_range(solver, scene, start, rng))
    shared = {"person": person, "detector": asdict(solver.detector)}
    with staged(arguments, solver.maps.robot, start, rng, **shared) as (observer, show):

        def tell(feedback: Any) -> None:
            if feedback.phase == feedback.SEARCHING:
                show(f"searching: {feedback.searching}", 0, None)
            else:
                show_subtasks(show, feedback)

        trip, result = observer.search(tell, policy=scene.policy, prior=arguments.prior or [])
    stamp, point = result.person.header.stamp, result.person.point
    seen = Sighting(stamp.sec + 1e-9 * stamp.nanosec, point.x, point.y) if result.found else None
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
        "success": success,
        "contacts": trip.contacts,
        "solve_seconds": result.solve_seconds,
        "search_seconds": result.search_seconds,
        "person": seen and list(seen[1:]),
        "room": result.room,
        "visited": list(result.visited),
        "unreachable": list(result.unreachable),
        "error_code": int(trip.outcome.code),
        "message": trip.outcome.message,
        "start": list(start),
        "out": str(arguments.out),
    }
    headline = f"The person was {summary}" if success else f"The search {summary}"
    return Answer(
        data, f"{headline}.\n{write_run(arguments.out, trip, figure)}", failed=not success
    )


def _out_of_range(
    solver: SearchSolver, scene: SearchScene, start: Pose, rng: np.random.Generator
) -> list[float]:
    """A place by the prior that leaves something to search for, if the home is large enough."""
    home = solver.home(start[:2])
    far = np.hypot(*(home.points - start[:2]).T) > 1.5 * solver.detector.range
    chances = home.by_spot(home.prior(scene.prior)) * (far + 1e-9)
    return rng.choice(home.points, p=chances / chances.sum()).tolist()


def _open(arguments: Namespace, rng: np.random.Generator) -> tuple[SearchSolver, SearchScene, Pose]:
    """With a start: the one given, or a random one. Refuses bad input before anything is solved."""
    refuse_flags(arguments, "a search", "goal")
    if arguments.empty:
        refuse_flags(arguments, "an --empty house", "person")
    maps, given = open_map(find_map(arguments.map), arguments), given_task(arguments)[0]
    solver = SearchSolver(
        maps, parse_options(DetectorSpec, arguments.detector or []), SearchOptions()
    )
    start, prior = draw_task(maps.space, rng, given, None)[0], parse_prior(arguments.prior or [])
    solver.home(start[:2]).prior(prior)
    person = arguments.person and tuple(arguments.person)
    if person and not 0 <= maps.grid.at(person, outside=-1) < BLOCKING:
        raise InputError(f"--person {person[0]:g} {person[1]:g} is not in the map's free space")
    scene = SearchScene(
        policy_name(arguments.policy or ""), prior, given, person, bool(arguments.empty)
    )
    return solver, scene, start
