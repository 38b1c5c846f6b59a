"""This module defines the problem of a search, and solves it for a `SearchPlan`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import fingerprint
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.solvers.controllers import CirculantAscent, ControllerAscent
from pomdp_planners.solvers.perseus import Perseus
from pomdp_planners.tasks.search.model import SearchOptions, estimate_visits, search_model
from pomdp_planners.tasks.search.plan import SearchPlan, policy_name
from pomdp_planners.tasks.search.storage import load_search, save_search
from pomdp_planners.tasks.search.visibility import Visibility, find_visibility
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point

STAGES, SECONDS = 60, 20.0  # a home's solve ends at the first, and a large office's at the second

_newest: dict[str, Visibility] = {}  # which every start on the same floor shares


@dataclass(frozen=True)
class SearchProblem(Problem):
    """This asks for a search from a start, and for the ways between doors that it will drive."""

    start: Point
    policy: str = ""
    prior: tuple[str, ...] = ()

    def _solve(self, job: Job) -> Solved:
        name, options = policy_name(self.policy), job.parameters.options("search", SearchOptions)
        detector = job.parameters.options("detector", DetectorSpec)
        visibility = _visibility(job.maps, self.start, detector)
        prior = visibility.floor.prior(parse_prior(self.prior))
        visits = estimate_visits(visibility, visibility.floor.nearest(*self.start), options)
        nodes = max(len(prior) + 1, min(2 * len(prior), 16))
        solvers: dict[str, Any] = {
            "perseus": Perseus(max_stages=max(STAGES, 3 * len(prior)), threads=2, tighten=False),
            "controller": ControllerAscent(nodes=nodes),
            "circulant": CirculantAscent(nodes=nodes),
        }
        policy = expected = None
        if name in solvers:
            solution = solvers[name].solve(
                search_model(visibility, visits, prior, options),
                seed=job.parameters.seed,
                time_limit=SECONDS,
                cancel=job.cancel,
            )
            policy = solution.policy
            expected = -visits.time_scale * math.log(max(solution.value, 1e-9))
        job.check_canceled()
        job.prepare()
        map_key, seconds = job.maps.grid.fingerprint, visits.seconds
        plan = SearchPlan(map_key, visibility, options, prior, seconds, name, policy, expected)
        return Solved(plan, figures={"expected_seconds": expected})

    def save(self, solved: Solved, path: Path) -> None:
        save_search(solved.policy, path)

    def load(self, path: Path, maps: MapSolver) -> Solved:
        if not maps.knows((plan := load_search(path)).map_fingerprint):
            raise InputError("solver_server's search was solved for another map")
        return Solved(plan)


def _visibility(maps: MapSolver, start: Point, detector: DetectorSpec) -> Visibility:
    floor = maps.floor_around(start)
    parts = maps.grid.fingerprint, maps.robot, detector, floor.points, floor.piece
    key = fingerprint(*parts, floor.piece_names, floor.unreachable)
    if (visibility := _newest.get(key)) is None:
        _newest.clear()
        visibility = _newest[key] = find_visibility(maps.space, floor, detector)
    return visibility
