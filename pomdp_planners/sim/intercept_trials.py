"""Many pursuits on one map."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.arrays import Floats, fingerprint
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.people.patches import Patches
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import TargetTracker, patches_around
from pomdp_planners.sim.episode import Episode, Trip, place_at, switch_on
from pomdp_planners.sim.informant import Informant
from pomdp_planners.sim.person import FRAME, STEPS_PER_FRAME, SimulatedPerson, detect
from pomdp_planners.sim.pool import run_episodes
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.tasks.intercept.controller import PursuitController
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

PAUSE = 3.0  # s, on average, between the person's walks


@dataclass(frozen=True)
class PursuitScene:
    """What is not given is random. With no `policy` the robot drives at the belief's peak."""

    policy: MixturePolicy | None
    detector: DetectorSpec = field(default_factory=DetectorSpec)
    target: TargetOptions = field(default_factory=TargetOptions)
    statement_period: float = 15.0
    start: Pose | None = None
    person: Point | None = None


@dataclass(frozen=True, eq=False)
class PursuitTrial:
    start: Pose
    trip: Trip
    success: bool
    time_limit: float


def is_caught(trip: Trip, walk: Floats, seen: Sighting | None, distance: float) -> bool:
    """The robot has to say so, and truly be within the distance of the person's `walk` (n, 3)."""
    if trip.outcome.code != ErrorCode.NONE or seen is None or not len(walk):
        return False
    return math.dist(place_at(walk, seen.stamp), place_at(trip.trajectory, seen.stamp)) <= distance


def time_to_pursue(floor: ReachableFloor) -> float:
    """Two minutes, and four times across the home."""
    return 120 + 4 * float(floor.ways_from(int(floor.ways_from(0)[0].argmax()))[0].max())


class PursuitArena:
    def __init__(self, maps: MapSolver, scene: PursuitScene) -> None:
        self._maps, self._scene = maps, scene
        self._planner = LegPlanner(maps.space.clearance, maps.robot)
        self._patches: dict[str, Patches] = {}

    def trial(self, rng: np.random.Generator) -> PursuitTrial:
        scene, space = self._scene, self._maps.space
        start = draw_task(space, rng, scene.start, None)[0]
        world_rng, person_rng, sensor_rng, talk_rng, planner_rng = rng.spawn(5)
        base, tracker, guess = switch_on(space, start, world_rng)
        patches, floor = self._around(guess[:2]), self._around(start[:2]).floor
        follower = TargetTracker(patches, scene.detector, scene.target)
        reach = scene.target.reach
        pursuer = PursuitController(patches.floor, scene.policy, self._planner, reach, planner_rng)
        gait = PAUSE, person_rng, scene.person, scene.target.speed
        person, walk = SimulatedPerson(floor, floor.prior({}), *gait), []
        informant = Informant(floor, scene.statement_period, talk_rng)

        def sense() -> None:
            said = None
            if base.steps % STEPS_PER_FRAME == 0:
                person.step(FRAME)
                walk.append([base.time, *person.position])
                frame = detect(space.grid, scene.detector, base.pose, person.position, sensor_rng)
                follower.add_frame(base.time, frame)
                said = informant.step(FRAME, base.pose, person.position)
            if robot := episode.belief:
                pursuer.target = follower.step(robot) or pursuer.target
                if said:
                    follower.hear(said, robot.pose)

        episode = Episode(base, tracker, pursuer, self._planner, sense)
        time_limit = time_to_pursue(floor)
        trip = episode.run(time_limit)
        success = is_caught(
            trip, np.array(walk), pursuer.sighting, reach + space.robot.goal_tolerance
        )
        return PursuitTrial(start, trip, success, time_limit)

    def _around(self, start: Point) -> Patches:
        key = fingerprint(np.unique(self._maps.space.parts_near(*start)))
        if key not in self._patches:
            self._patches[key] = patches_around(self._maps, start)
        return self._patches[key]


def run_pursuits(
    maps: MapSolver,
    scene: PursuitScene,
    episodes: int,
    *,
    seed: int = 0,
    finished: Callable[[Any], None] | None = None,
) -> list[PursuitTrial]:
    """One seed gives every policy the same starts, the same person and the same moments of talk."""
    maps.solved  # noqa: B018  (made once, and not in each worker)
    tasks = [(rng,) for rng in np.random.default_rng(seed).spawn(episodes)]
    return run_episodes(partial(PursuitArena, maps, scene), tasks, finished=finished)
