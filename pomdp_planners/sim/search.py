"""This module simulates and judges the task `search`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.person import Household
from pomdp_planners.sim.person_scenes import PersonScene, PersonTruth
from pomdp_planners.sim.scene import Status, Trial, draw_places, flag, subtask_status
from pomdp_planners.sim.trip import Trip, place_at
from pomdp_planners.solvers.base import Report
from pomdp_planners.tasks.search.plan import BY_VIEWS
from pomdp_planners.tasks.search.task import SEARCHING, SearchFeedback, SearchGoal, SearchResult
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose

DURATION = 300.0  # s
RIGHT_PLACE = 1.0  # m: a find counts if the person was this near the reported place


class SearchTruth(PersonTruth):
    """The robot succeeds if the person truly was where and when it reports them."""

    def step(self, episode: Episode) -> None:
        if (frame := self.watch(episode)[0]) is not None:
            episode.task.frames.add(episode.base.time, frame, in_map=False)

    def time_limit(self, episode: Episode) -> float:
        """It is two minutes more than a patrol's duration, or than four rounds of the home."""
        controller = episode.task.controller
        rounds = 4 * controller.plan.round_seconds if controller else 0.0
        return 120 + (self.goal.time_limit or rounds)

    def measures(self, episode: Episode) -> dict[str, Any]:
        selector = getattr(episode.task.controller, "selector", None)
        return {"decision_seconds": getattr(selector, "decision_seconds", [])}

    def mistake(self, trip: Trip, result: SearchResult) -> str:
        seen = result.person
        if self.goal.patrol and not seen:
            return ""
        if (
            seen
            and len(trip.walk)
            and math.dist(place_at(trip.walk, seen.stamp), seen[1:]) <= RIGHT_PLACE
        ):
            return ""
        return "the person was not where it reported"


@dataclass(kw_only=True, eq=False)
class SearchScene(PersonScene):
    """This is a search for a person who follows `prior`. Its baseline is a fixed tour."""

    task = "search"

    policy: str | None = flag(
        "online (the default), rate, perseus, controller, circulant (a patrol's), greedy or tour",
        "NAME",
        str,
    )
    prior: tuple[str, ...] | None = flag(
        "where the person tends to be (default: by area)", "ROOM=P ...", str
    )
    empty: bool | None = flag("nobody is at home")
    patrol: bool | None = flag("keep checking on the person")
    duration: float | None = flag(f"of a patrol (default: {DURATION:g})", "S", low=1, high=1e5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.empty and self.person:
            raise InputError("--person does not apply to an --empty house")
        if self.duration and not self.patrol:
            raise InputError("--duration applies only to a --patrol")
        if self.empty:
            self.override({"person.present": False}, ["sim_base"])
        if self.prior:
            self.override({"person.prior": list(self.prior)}, ["sim_base"])

    def draw(self, rng: np.random.Generator, prior: tuple[str, ...] = ()) -> SearchTruth:
        """A `prior` that is given here replaces the scene's, for this episode."""
        start, world = draw_places(self.maps.space, rng, self.start)[0], self.parameters["sim_base"]
        if prior:
            world = Parameters(world | {"person.prior": prior})
        policy = "tour" if self.baseline else self.policy or ""
        duration = (self.duration or DURATION) if self.patrol else 0.0
        goal = SearchGoal(policy, prior or self.prior or (), bool(self.patrol), duration)
        world_rng, walking, detecting, robot_rng, talking = rng.spawn(5)
        if not self.person_options.present:  # or the household would refuse a bad prior
            self.maps.floor_around(start[:2]).prior(parse_prior(goal.prior))
        household = Household(self.maps, world, start, [walking, detecting, talking])
        return SearchTruth(start, goal, world_rng, robot_rng, household)

    def prepare(self, progress: Report | None = None) -> None:
        if self.baseline or (self.policy not in BY_VIEWS if self.policy else self.patrol):
            super().prepare(progress)  # the others need no subtasks

    def status(self, feedback: SearchFeedback) -> Status:
        if feedback.phase != SEARCHING:
            return subtask_status(feedback)
        return f"searching: {feedback.searching}", 0, None

    def report(self, truth: Any, trip: Trip, result: SearchResult) -> tuple[dict[str, Any], str]:
        person = result.person and list(result.person[1:])
        fields = {"person": person, "visited": result.visited, "unreachable": result.unreachable}
        if not self.patrol:
            return fields, f"found the person in {result.room} after {result.search_seconds:.0f} s"
        unseen, age = self.unseen(trip)
        words = (
            f"patrolled for {result.search_seconds:.0f} s; the person was unseen for {unseen:.0%}"
        )
        return fields | {"unseen": unseen, "mean_seconds_since_seen": age}, words

    def figures(self, trials: Sequence[Trial]) -> tuple[dict[str, Any], str]:
        decisions = [seconds for trial in trials for seconds in trial.measures["decision_seconds"]]
        figures = {"slowest_decision_seconds": max(decisions, default=None)}
        if not self.patrol:
            return figures, ""
        unseen, age = np.mean([self.unseen(trial.trip) for trial in trials], axis=0).tolist()
        words = f"The person was unseen for {unseen:.0%} of the time."
        return figures | {"unseen": unseen, "mean_seconds_since_seen": age}, words

    def unseen(self, trip: Trip) -> tuple[float, float]:
        """Return the share of a trip with the person unseen, and the mean time since seen."""
        if not len(trip.walk):
            return 1.0, trip.seconds / 2
        detector, times = (
            self.parameters["sim_base"].options("detector", DetectorSpec),
            trip.walk[:, 0],
        )
        rows = trip.trajectory[:, 0].searchsorted(times).clip(0, len(trip.trajectory) - 1)
        pairs = zip(trip.trajectory[rows, 1:].tolist(), trip.walk[:, None, 1:], strict=True)
        seen = np.array([detector.sees(self.maps.grid, Pose(*pose), at)[0] for pose, at in pairs])
        last = np.maximum.accumulate(np.where(seen, times, times[0]))
        return 1 - float(seen.mean()), float(np.mean(times - last))

    def sighting(self, result: SearchResult) -> Sighting | None:
        return result.person


SCENE = SearchScene
