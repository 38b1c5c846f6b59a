"""This module simulates and judges the task `intercept`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import TargetTracker, patches_around
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.person import Household
from pomdp_planners.sim.person_scenes import PersonScene, PersonTruth
from pomdp_planners.sim.scene import Status, draw_places, flag
from pomdp_planners.sim.trip import Trip, place_at
from pomdp_planners.solvers.base import Report
from pomdp_planners.tasks.intercept.solving import PursuitProblem, pursuit_policy
from pomdp_planners.tasks.intercept.task import (
    PURSUING,
    InterceptFeedback,
    InterceptGoal,
    InterceptResult,
)
from pomdp_planners.world.detector import DetectorSpec

PAUSE, STATEMENT_PERIOD = 3.0, 15.0  # s, on average, between the person's walks and statements


@dataclass(eq=False)
class InterceptTruth(PersonTruth):
    """The robot succeeds if it truly was within reach of the person when it says so."""

    scene: InterceptScene
    _tracker: TargetTracker | None = None  # `belief_tracker`'s, which is told only the readings

    @cached_property
    def seconds(self) -> float:
        """The time allowed is two minutes, and four times across the home."""
        floor = self.scene.maps.floor_around(self.start[:2])
        return 120 + 4 * float(floor.paths_from(int(floor.paths_from(0)[0].argmax()))[0].max())

    def step(self, episode: Episode) -> None:
        (frame, said), robot = self.watch(episode), episode.belief
        if self._tracker is None:
            parameters, guess = self.scene.parameters["belief_tracker"], episode.tracker.belief()
            self._tracker = TargetTracker(
                patches_around(self.scene.maps, guess.pose[:2]),
                parameters.options("detector", DetectorSpec),
                parameters.options("target", TargetOptions),
            )
        if frame is not None:
            self._tracker.add_frame(episode.base.time, frame)
        if robot:
            episode.task.target = self._tracker.step(robot) or episode.task.target
            if said:
                self._tracker.hear(said, robot.pose)

    def time_limit(self, episode: Episode) -> float:
        return self.seconds

    def mistake(self, trip: Trip, result: InterceptResult) -> str:
        reach = self.scene.parameters["executor"].options("target", TargetOptions).reach
        if (seen := result.target) and len(trip.walk):
            gap = math.dist(place_at(trip.walk, seen.stamp), place_at(trip.trajectory, seen.stamp))
            if gap <= reach + self.scene.maps.robot.goal_tolerance:
                return ""
        return "the person was not where it reported"


@dataclass(kw_only=True, eq=False)
class InterceptScene(PersonScene):
    """This is a pursuit of a person who keeps walking. Its baseline drives at the belief's peak."""

    task = "intercept"

    policy: str | None = flag("vb (the default) or peak", "NAME", str)
    target: tuple[str, ...] | None = flag("such as speed=0.4 or reach=1.5", "NAME=VALUE ...", str)
    statement_period: float | None = flag(
        "how often someone says where the target is; 0 for never (default: 15)",
        "S",
        low=0,
        high=1e6,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.override_group("target", TargetOptions, self.target)
        world = self.parameters["sim_base"]
        speed = self.parameters["belief_tracker"].options("target", TargetOptions).speed
        for name, usual in {
            "speed": speed,
            "pause": PAUSE,
            "statement_period": STATEMENT_PERIOD,
        }.items():
            world.setdefault(f"person.{name}", usual)
        if self.statement_period is not None:
            world["person.statement_period"] = self.statement_period
        self._policy = "peak" if self.baseline else pursuit_policy(self.policy or "")

    def prepare(self, progress: Report | None = None) -> None:
        self.maps.solved  # noqa: B018  (its rooms are found once, and not in each worker)
        if self._policy == "vb":
            self.solve(PursuitProblem(), progress)

    def draw(self, rng: np.random.Generator) -> InterceptTruth:
        start = draw_places(self.maps.space, rng, self.start)[0]
        world_rng, *household_rngs, robot_rng = rng.spawn(5)
        household = Household(self.maps, self.parameters["sim_base"], start, household_rngs)
        goal = InterceptGoal(self._policy)
        truth = InterceptTruth(start, goal, world_rng, robot_rng, household, self)
        truth.goal = replace(goal, time_limit=truth.seconds)
        return truth

    def status(self, feedback: InterceptFeedback) -> Status:
        return f"pursuing: {feedback.action}" if feedback.phase == PURSUING else "solving", 0, None

    def report(self, truth: Any, trip: Trip, result: InterceptResult) -> tuple[dict[str, Any], str]:
        fields = {
            "person": result.target and list(result.target[1:]),
            "statements": [text for _, text in trip.statements],
        }
        return fields, f"reached the person after {result.pursuit_seconds:.0f} s"

    def sighting(self, result: InterceptResult) -> Sighting | None:
        return result.target


SCENE = InterceptScene
