"""A solved search, with all that it takes to run it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.base import Description
from pomdp_planners.policies.controller import Controller
from pomdp_planners.solvers.base import Cancel, Report
from pomdp_planners.solvers.controllers import CirculantAscent, ControllerAscent
from pomdp_planners.solvers.perseus import Perseus
from pomdp_planners.tasks.search.model import SearchOptions, estimate_visits, search_model
from pomdp_planners.tasks.search.survey import Survey
from pomdp_planners.world.floor_plan import Point

POLICIES = ("perseus", "controller", "circulant", "greedy", "tour")  # the first is the default
STAGES, SECONDS = 60, 20.0  # a home's solve ends at the first, and a large office's at the second


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """`policy` is None for the two that need no solving. `seconds` is as in `Visits`."""

    map_fingerprint: str
    survey: Survey
    options: SearchOptions
    prior: Floats
    seconds: Floats
    name: str
    policy: AlphaVectorPolicy | Controller | None
    expected_seconds: float | None

    def _describe(self) -> Description:
        rooms = len(self.survey.floor.names)
        text = f"A search of {rooms} rooms, by the policy {self.name}."
        return text, {"fingerprint": self.map_fingerprint, "rooms": rooms}

    def _figure(self, name: str, model: None) -> Any:
        from pomdp_planners.tasks.search.picture import plan_figure  # which needs matplotlib

        return plan_figure(self, name)


def policy_name(name: str) -> str:
    if name and name not in POLICIES:
        raise InputError(f"unknown search policy '{name}'; {suggest(name, POLICIES)}")
    return name or POLICIES[0]


def plan_search(
    map_fingerprint: str,
    survey: Survey,
    start: Point,
    prior: Mapping[str, float],
    name: str,
    options: SearchOptions,
    *,
    seed: Seed = 0,
    progress: Report | None = None,
    cancel: Cancel | None = None,
) -> SearchPlan:
    name, chances = policy_name(name), survey.floor.prior(prior)
    visits = estimate_visits(survey, survey.floor.nearest(*start), options)
    nodes = max(len(chances) + 1, min(2 * len(chances), 16))
    solvers: dict[str, Any] = {
        "perseus": Perseus(max_stages=max(STAGES, 3 * len(chances)), threads=2),
        "controller": ControllerAscent(nodes=nodes),
        "circulant": CirculantAscent(nodes=nodes),
    }
    policy = expected = None
    if name in solvers:
        model = search_model(survey, visits, chances, options)
        solution = solvers[name].solve(
            model, seed=seed, time_limit=SECONDS, progress=progress, cancel=cancel
        )
        policy, expected = solution.policy, -visits.patience * math.log(max(solution.value, 1e-9))
    return SearchPlan(
        map_fingerprint, survey, options, chances, visits.seconds, name, policy, expected
    )
