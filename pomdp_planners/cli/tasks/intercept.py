"""`demo` and `simulate` for the task `intercept`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import given_task, open_map, show_episodes
from pomdp_planners.cli.tasks.people import given_person, out_of_range, sighting_of, tell_episodes
from pomdp_planners.cli.tasks.staging import demo_answer, staged
from pomdp_planners.options import parse_options
from pomdp_planners.resources import cache_folder, find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.sim.intercept_trials import (
    PAUSE,
    PursuitScene,
    is_caught,
    run_pursuits,
    time_to_pursue,
)
from pomdp_planners.sim.search_trials import failure_of
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.tasks.intercept.controller import pursuit_policy
from pomdp_planners.tasks.intercept.model import pursuit
from pomdp_planners.tasks.intercept.solving import solve_pursuit
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose


def simulate(arguments: Namespace) -> Answer:
    maps, scene, _ = _open(arguments, np.random.default_rng(0))
    with progress_bar() as show:
        if not arguments.baseline and pursuit_policy(arguments.policy or "") == "vb":
            policy = solve_pursuit(
                pursuit(maps.robot, scene.detector, scene.target),
                cache_folder(),
                progress=lambda p: show(f"solving: stage {p.done} of {p.total}", p.done, p.total),
            )
            scene = replace(scene, policy=policy)
        finished = show_episodes(show, arguments.episodes)
        trials = run_pursuits(
            maps, scene, arguments.episodes, seed=arguments.seed, finished=finished
        )
    return tell_episodes(trials, "reached")


def demo(arguments: Namespace) -> Answer:
    from pomdp_planners.plots.people import search_figure

    rng = np.random.default_rng(arguments.seed)
    maps, scene, start = _open(arguments, rng)
    floor, policy = maps.floor_around(start[:2]), pursuit_policy(arguments.policy or "")
    place = scene.person or out_of_range(floor, {}, scene.detector, start, rng)
    shared = {
        "person": {
            "start": list(place),
            "speed": scene.target.speed,
            "pause": PAUSE,
            "statement_period": scene.statement_period,
        },
        "detector": asdict(scene.detector),
        "target": asdict(scene.target),
    }
    with staged(arguments, maps.robot, start, rng, **shared) as (observer, show):

        def tell(feedback: Any) -> None:
            heard = f", told '{observer.statements[-1][1]}'" if observer.statements else ""
            pursuing = feedback.phase == feedback.PURSUING
            show(f"pursuing: {feedback.action}{heard}" if pursuing else "solving", 0, None)

        trip, result = observer.perform(
            "intercept", tell, policy=policy, time_limit=time_to_pursue(floor)
        )
    seen = None if trip.outcome.code else sighting_of(result.target)
    walk, near = np.reshape(observer.walk, (-1, 3)), scene.target.reach + maps.robot.goal_tolerance
    summary = f"failed: {failure_of(trip)}"
    if success := is_caught(trip, walk, seen, near):
        summary = f"reached after {result.pursuit_seconds:.0f} s, {trip.contacts} contacts"
    title = f"{find_map(arguments.map).stem}: {summary}"
    figure = search_figure(maps.solved, trip.trajectory, walk, seen, title, observer.statements)
    data = {
        "solve_seconds": result.solve_seconds,
        "pursuit_seconds": result.pursuit_seconds,
        "person": seen and list(seen[1:]),
        "statements": [text for _, text in observer.statements],
    }
    headline = f"The person was {summary}." if success else f"The pursuit {summary}."
    return demo_answer(arguments.out, start, trip, success, figure, headline, data)


def _open(arguments: Namespace, rng: np.random.Generator) -> tuple[MapSolver, PursuitScene, Pose]:
    """With a start: the one given, or a random one. Refuses bad input before anything is solved."""
    maps, given = open_map(find_map(arguments.map), arguments), given_task(arguments)[0]
    scene = PursuitScene(
        None,
        parse_options(DetectorSpec, arguments.detector or []),
        parse_options(TargetOptions, arguments.target or []),
        start=given,
        person=given_person(arguments, maps.grid),
    )
    if arguments.statement_period is not None:
        scene = replace(scene, statement_period=arguments.statement_period)
    return maps, scene, draw_task(maps.space, rng, given, None)[0]
