"""This module simulates and judges the task `search`."""

from __future__ import annotations

import math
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
from pomdp_planners.sim.scene import Status, draw_places, flag, subtask_status
from pomdp_planners.sim.trip import Trip, place_at
from pomdp_planners.tasks.search.task import SEARCHING, SearchFeedback, SearchGoal, SearchResult

RIGHT_PLACE = 1.0  # m: a find counts if the person was this near the reported place


class SearchTruth(PersonTruth):
    """The robot succeeds if the person truly was where and when it reports them."""

    def step(self, episode: Episode) -> None:
        if (frame := self.watch(episode)[0]) is not None:
            episode.task.frames.add(episode.base.time, frame, in_map=False)

    def time_limit(self, episode: Episode) -> float:
        """It is two minutes, and four rounds of the home."""
        controller = episode.task.controller
        return 120 + 4 * (controller.plan.round_seconds if controller else 0.0)

    def mistake(self, trip: Trip, result: SearchResult) -> str:
        seen = result.person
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
        "perseus (the default), controller, circulant, greedy or tour", "NAME", str
    )
    prior: tuple[str, ...] | None = flag(
        "where the person tends to be (default: by area)", "ROOM=P ...", str
    )
    empty: bool | None = flag("nobody is at home")
    patrol: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.empty and self.person:
            raise InputError("--person does not apply to an --empty house")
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
        goal = SearchGoal(policy, prior or self.prior or (), self.patrol)
        world_rng, walking, detecting, robot_rng, talking = rng.spawn(5)
        if not self.person_options.present:  # or the household would refuse a bad prior
            self.maps.floor_around(start[:2]).prior(parse_prior(goal.prior))
        household = Household(self.maps, world, start, [walking, detecting, talking])
        return SearchTruth(start, goal, world_rng, robot_rng, household)

    def status(self, feedback: SearchFeedback) -> Status:
        if feedback.phase != SEARCHING:
            return subtask_status(feedback)
        return f"searching: {feedback.searching}", 0, None

    def report(self, truth: Any, trip: Trip, result: SearchResult) -> tuple[dict[str, Any], str]:
        words = f"found the person in {result.room} after {result.search_seconds:.0f} s"
        person = result.person and list(result.person[1:])
        return {
            "person": person,
            "visited": result.visited,
            "unreachable": result.unreachable,
        }, words

    def sighting(self, result: SearchResult) -> Sighting | None:
        return result.person


SCENE = SearchScene
