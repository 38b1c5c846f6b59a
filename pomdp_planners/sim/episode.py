"""This module runs the nodes' closed loop for any task in one process, as fast as it will go."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.numerics.parallel import InlineExecutor, core_count, process_pool, run_jobs
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions, TouchTracker
from pomdp_planners.robot.localisation.tracker import Tracker, TrackerOptions
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import Job, PolicyFuture, Problem
from pomdp_planners.sim.base import rough_guess
from pomdp_planners.sim.bodies import Person
from pomdp_planners.sim.home import Home
from pomdp_planners.sim.measures import judge
from pomdp_planners.sim.minimal_sensors import MinimalSensors
from pomdp_planners.sim.scene import Scene, Trial, Truth
from pomdp_planners.sim.trip import Trip, belief_row
from pomdp_planners.solvers.base import Report
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.keepout import with_keepout
from pomdp_planners.world.minimal_sensors import MinimalSpec

_worker = threading.local()  # holds its scene; a cluster's worker may have several threads


class Episode:
    """An episode joins a base, a tracker and a task. Only readings and commands pass between."""

    def __init__(self, scene: Scene, truth: Truth) -> None:
        self.scene, self.truth, maps, rng = scene, truth, scene.maps, truth.world_rng
        world, tracking = scene.parameters["sim_base"], scene.parameters["belief_tracker"]
        seed = int(copy.deepcopy(rng).integers(2**53))  # which leaves the base's stream as it is
        self.home = Home(maps, world, truth.start, truth.destination, seed)
        self.base = self.home.make_base(rng)
        self.sensors: MinimalSensors | None = None
        self.tracker: Any
        if maps.robot.minimal_sensors:
            actual, assumed = (each.options("minimal", MinimalSpec) for each in (world, tracking))
            self.sensors = MinimalSensors(self.base, maps.door_frames, actual, rng)
            touch = tracking.options("touch", TouchOptions)
            self.tracker = TouchTracker(maps.robot, assumed, touch, rng.spawn(1)[0])
            self.tracker.use_map(maps.space.clearance.walls, maps.door_frames)
        else:
            options = tracking.options("tracker", TrackerOptions)
            self.tracker = Tracker(maps.space.clearance.walls, options, body=maps.robot.body)
        self.tracker.reset(rough_guess(truth.start, rng))
        self.context = context = Context(
            parameters=scene.parameters["executor"],
            maps=maps,
            planner=scene.planner,
            submit=self._solve,
            mark_goal=self._mark_goal,
            background=InlineExecutor(),
            rng=truth.robot_rng,
        )
        self.task: Any = scene.make_task(truth.goal, context)
        self.belief: PoseBelief | None = None
        self.walk: list[tuple[float, ...]] = []  # the person's, if the truth has one
        self._people: dict[Person, list[tuple[float, ...]]] = {}
        self._beliefs: list[tuple[float, ...]] = []
        self._rows = [(self.base.time, *self.base.pose)]
        self._period, self._ticks, self._command = 1 / context.options.control_rate, 0, Command()

    def use_map(self, grid: OccupancyGrid) -> None:
        """Give the robot a new map, as the topic `map` does. The true world stays as it is."""
        maps, mask = self.context.maps, self.scene.parameters["solver_server"].keepout
        maps = (maps.branched() if maps is self.scene.maps else maps).updated(
            with_keepout(grid, mask)
        )
        self.tracker.use_map(maps.space.clearance.walls)
        self.context.use_map(maps)

    def step(self) -> None:
        """Take one step of the base. As between the nodes, the task's belief is a step late."""
        base, tracker, task = self.base, self.tracker, self.task
        tracker.add_odometry(base.time, base.odometry)
        if self.sensors is None and (scan := base.scan()):
            tracker.add_scan(scan)
            task.guard.add_scan(base.time, scan)
        elif self.sensors and (senses := self.sensors.read()):
            tracker.add_senses(senses)
            task.guard.add_senses(base.time, senses)
        self.truth.step(self)
        task.guard.add_belief(self.belief)
        while (now := self._ticks * self._period) <= base.time + 1e-9:
            self._command, self._ticks = task.step(now), self._ticks + 1
        base.step(self._command)
        self.belief = tracker.belief()
        self._rows.append((base.time, *base.pose))
        if self.belief:
            self._beliefs.append(belief_row(self.belief))
        for person in base.people:
            place = person.position if person.present else (np.nan, np.nan)
            self._people.setdefault(person, []).append((base.time, *place))

    @property
    def time_limit(self) -> float:
        """This is the task's own limit, with time for the world's detours and for waiting."""
        return self.truth.time_limit(self) + self.home.extra_seconds

    def run(self, time_limit: float | None = None) -> Trip:
        """Step until the task has ended and the base stands, or until the time is up."""
        base, task = self.base, self.task
        while base.time < (limit := time_limit or self.time_limit):
            if task.outcome and not any(base.velocity):
                break
            self.step()
        return Trip(
            task.outcome or Outcome(ErrorCode.NO_PROGRESS, f"not done after {limit:.0f} s"),
            np.array(self._rows),
            base.contacts,
            np.reshape(self.walk, (-1, 3)),
            people=[np.array(rows) for rows in self._people.values()],
            beliefs=np.reshape(self._beliefs, (-1, 6)),
            changes=self.home.changes,
            reachable=self.home.reachable,
        )

    def trial(self) -> Trial:
        """Run the episode to its end, and judge it."""
        trip, result = self.run(), self.task.result()
        return self.truth.trial(trip, result, self.time_limit, **self.truth.measures(self))

    def _solve(self, problem: Problem) -> PolicyFuture:
        future, maps = PolicyFuture(), self.context.maps
        job = Job(self.scene.parameters["solver_server"], maps)
        try:
            first = maps is self.scene.maps
            future.set_result(self.scene.solve(problem) if first else problem.solve(job))
        except PlannerError as error:
            future.set_exception(error)
        return future

    def _mark_goal(self, goal: Point) -> None:
        if self.sensors:
            self.sensors.goal = self.tracker.goal = goal


def run_episodes(
    scene: Scene,
    episodes: int,
    *,
    workers: int = 0,
    progress: Report | None = None,
    finished: Callable[[int], None] = lambda count: None,
) -> list[Trial]:
    """Run episodes on a process pool. One seed gives every policy the same truths.

    `progress` is told of the solving, and `finished` of how many episodes are done.
    """
    if episodes < 1:
        raise InputError(f"episodes must be at least 1, not {episodes}")
    scene.draw(np.random.default_rng(0))  # refuses a bad scene before the solving
    scene.prepare(progress)
    rng, trials = np.random.default_rng(scene.seed), {}
    jobs = zip(scene.variations(episodes, rng), rng.spawn(episodes), strict=True)
    with process_pool(min(workers or core_count(), episodes), _take_scene, scene) as pool:
        for position, trial in run_jobs(pool, _run_trial, jobs):
            trials[position] = trial
            finished(len(trials))
    return [trials[position] for position in range(episodes)]


def summarise(scene: Scene, trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the JSON fields of `simulate`. A failure's time counts as its time limit."""
    times = [trial.trip.seconds if trial.success else trial.time_limit for trial in trials]
    return {
        "episodes": len(trials),
        "success_rate": sum(trial.success for trial in trials) / len(trials),
        **judge(trials, scene.maps.robot.body),
        "mean_time": float(np.mean(times)),
        "times": times,
        "failures": [
            {"start": list(t.start), **t.label, "seconds": t.trip.seconds, "message": t.failure}
            for t in trials
            if not t.success
        ],
        **scene.figures(trials)[0],
    }


def _take_scene(scene: Scene) -> None:
    _worker.scene = scene


def _run_trial(variation: dict[str, Any], rng: np.random.Generator) -> Trial:
    return Episode(_worker.scene, _worker.scene.draw(rng, **variation)).trial()
