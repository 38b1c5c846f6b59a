"""This module holds what is known of a mission before it begins."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import combinations

from pomdp_planners.errors import InputError
from pomdp_planners.options import Options, option
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

TASKS = {"exposure": "observers", "rescue": "obstacles"}  # and what each calls its sites
RANGES = ("site_range", "goal_range")  # the sensors, which are also topics
MOST_SITES, MOST_CASES = 16, 128


@dataclass(frozen=True, kw_only=True)
class ScenarioOptions(Options):
    """These options are the optional keys of a scenario file."""

    present: int = option(1, "How many of the observers or obstacles are really there", 0, 16)
    step: float = option(0.5, "The length of an action, m", 0.2, 20)
    goal_radius: float = option(0.4, "The goal is reached within this distance, m", 0.1, 100)
    radius: float = option(0.3, "Nearer than this to an observer or obstacle is a crash, m", 0, 100)
    sight: float = option(1000.0, "How far an observer sees, m", 0.1, 1000)
    range_noise: float = option(0.2, "A range's standard deviation, as a share of it", 0.001, 2)
    resolution: float = option(0.1, "Of a range, m", 0.001, 10)
    discount: float = option(0.99, "For each step's length", 0.5, 0.9999)
    horizon: int = option(100, "Steps' lengths after which the mission has failed", 1, 10_000)


@dataclass(frozen=True, kw_only=True)
class EffortOptions(Options):
    """These are `solver_server`'s parameters for a mission."""

    descents: int = option(600, "MCVI's work on a mission", 1)


@dataclass(frozen=True, kw_only=True)
class CaseOptions(Options):
    """These are the parameters that tell `sim_base` which mission to simulate."""

    scenario: str = option("", "The scenario whose ranges are simulated")
    case: int = option(-1, "Which of its cases is true; -1 for any", -1)


@dataclass(frozen=True)
class Scenario:
    """In a `Scenario` one of the `goals` is the true one, and some of the `sites` are occupied."""

    task: str
    goals: tuple[Point, ...]
    sites: tuple[Point, ...] = ()
    options: ScenarioOptions = field(default_factory=ScenarioOptions)
    start: Pose | None = None

    def __post_init__(self) -> None:
        what, sites = TASKS[self.task], len(self.sites)
        if not self.goals or (self.task == "exposure" and len(self.goals) > 1):
            raise InputError("exposure needs one goal, and rescue at least one")
        if sites > MOST_SITES or 0 < sites < self.options.present:
            raise InputError(f"there are {sites} {what}; give from `present` to {MOST_SITES}")
        if (cases := len(self.goals) * math.comb(sites, self.present)) > MOST_CASES:
            raise InputError(
                f"the goals and {what} can be chosen in {cases} ways; the limit is {MOST_CASES}"
            )

    @property
    def present(self) -> int:
        """This is the number of sites that are occupied."""
        return min(self.options.present, len(self.sites))

    @property
    def cases(self) -> list[tuple[int, tuple[int, ...]]]:
        """These are the equally likely truths: a goal's index, and those of the occupied sites."""
        chosen = list(combinations(range(len(self.sites)), self.present))
        return [(goal, sites) for goal in range(len(self.goals)) for sites in chosen]
