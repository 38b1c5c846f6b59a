"""Many search episodes on one map, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.sim.episode import Episode, Trip, place_at, switch_on
from pomdp_planners.sim.figures import common_figures, times_of
from pomdp_planners.sim.intercept_trials import PursuitTrial
from pomdp_planners.sim.person import FRAME, STEPS_PER_FRAME, SimulatedPerson, detect
from pomdp_planners.sim.pool import run_episodes
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.tasks.search.controller import SearchController
from pomdp_planners.tasks.search.solving import SearchSolver
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

RIGHT_PLACE = 1.0  # m: a find counts if the person was this near the reported place
KEPT_POLICIES = 200


@dataclass(frozen=True)
class SearchScene:
    """What is not given is random. The person follows the prior that the robot is told."""

    policy: str = ""
    prior: Mapping[str, float] = field(default_factory=dict)
    start: Pose | None = None
    person: Point | None = None
    empty: bool = False
    patrol: bool = False
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class SearchTrial:
    """`walk` (n, 3) holds the time and the person's true x and y."""

    start: Pose
    trip: Trip
    walk: Floats
    sighting: Sighting | None
    visits: list[str]
    time_limit: float

    @property
    def success(self) -> bool:
        return self.trip.outcome.code == ErrorCode.NONE and is_right(self.sighting, self.walk)


def is_right(sighting: Sighting | None, walk: Floats) -> bool:
    if sighting is None or not len(walk):
        return False
    return math.dist(place_at(walk, sighting.stamp), sighting[1:]) <= RIGHT_PLACE


class SearchArena:
    """Sets up and runs episodes. It is also their `Driver`, which solves at once."""

    def __init__(self, solver: SearchSolver) -> None:
        self._solver, self._space = solver, solver.maps.space
        self._planner = LegPlanner(self._space.clearance, self._space.robot)
        self._policy = lru_cache(KEPT_POLICIES)(lambda goal: solver.maps.policy_for(*goal))
        self._rng = np.random.default_rng(0)

    def navigator(self, goal: Point, now: float) -> Navigator:
        return Navigator(
            PolicyRoutePlanner(self._policy(goal), self._planner.clearance),
            self._planner,
            goal,
            self._rng,
        )

    def trial(self, scene: SearchScene, rng: np.random.Generator) -> SearchTrial:
        solver, space = self._solver, self._space
        start = draw_task(space, rng, scene.start, None)[0]
        world_rng, person_rng, sensor_rng, self._rng, choice_rng = rng.spawn(5)
        base, tracker, guess = switch_on(space, start, world_rng)
        plan = solver.plan(guess[:2], scene.prior, scene.policy, seed=choice_rng)
        searcher = SearchController(plan, space, self, choice_rng, patrol=scene.patrol)
        floor = solver.floor(start[:2])
        person = SimulatedPerson(
            floor, floor.prior(scene.prior), solver.options.dwell, person_rng, scene.person
        )
        walk = []

        def sense() -> None:
            if base.steps % STEPS_PER_FRAME == 0:
                person.step(FRAME)
                walk.append([base.time, *person.position])
                present = None if scene.empty else person.position
                frame = detect(space.grid, solver.detector, base.pose, present, sensor_rng)
                searcher.add_frame(base.time, frame)

        time_limit = scene.time_limit or 120 + 4 * float(plan.seconds[:-1].mean(axis=0).sum())
        trip = Episode(base, tracker, searcher, self._planner, sense).run(time_limit)
        visits = [plan.survey.floor.names[room] for room in searcher.visited]
        rows = np.reshape([] if scene.empty else walk, (-1, 3))
        return SearchTrial(start, trip, rows, searcher.sighting, visits, time_limit)


def run_searches(
    solver: SearchSolver,
    scenes: list[SearchScene],
    *,
    seed: int = 0,
    finished: Callable[[Any], None] | None = None,
) -> list[SearchTrial]:
    """One episode a scene. One seed gives every policy the same starts and the same person."""
    solver.maps.solve_subtasks()
    tasks = list(zip(scenes, np.random.default_rng(seed).spawn(len(scenes)), strict=True))
    return run_episodes(partial(SearchArena, solver), tasks, finished=finished)


def summarise_searches(trials: Sequence[SearchTrial | PursuitTrial]) -> dict[str, Any]:
    """The figures of `simulate`."""
    limits = [trial.time_limit for trial in trials]
    return common_figures(trials, limits) | {
        "times": times_of(trials, limits),
        "failures": [
            {"start": list(t.start), "seconds": t.trip.seconds, "message": failure_of(t.trip)}
            for t in trials
            if not t.success
        ],
    }


def failure_of(trip: Trip) -> str:
    return trip.outcome.message if trip.outcome.code else "the person was not where it reported"
