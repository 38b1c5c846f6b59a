"""This module defines the problem of a search, and solves it for a `SearchPlan`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pomdp_planners.errors import InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, fingerprint
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.solvers.controllers import CirculantAscent, ControllerAscent
from pomdp_planners.solvers.perseus import Perseus
from pomdp_planners.tasks.search.model import SearchOptions, Visits, estimate_visits, search_model
from pomdp_planners.tasks.search.patrol_model import patrol_model, ring_of
from pomdp_planners.tasks.search.plan import BY_VIEWS, SearchPlan, policy_name
from pomdp_planners.tasks.search.room_selector import shortest_tour
from pomdp_planners.tasks.search.storage import load_search, save_search
from pomdp_planners.tasks.search.visibility import Visibility, find_visibility
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point

SOLVED = ("perseus", "controller", "circulant")
STAGES, SECONDS = 60, 20.0  # a home's solve ends at the first, and a large office's at the second

_newest: dict[str, Visibility] = {}  # which every start on the same floor shares


@dataclass(frozen=True)
class SearchProblem(Problem):
    """This asks for a search from a start, and for the ways between doors that it will drive."""

    start: Point
    policy: str = ""
    prior: tuple[str, ...] = ()
    patrol: bool = False

    def _solve(self, job: Job) -> Solved:
        name = policy_name(self.policy, "circulant" if self.patrol else "perseus")
        options = job.parameters.options("search", SearchOptions)
        detector = job.parameters.options("detector", DetectorSpec)
        visibility = _visibility(job.maps, self.start, detector)
        prior = visibility.floor.prior(parse_prior(self.prior))
        visits = estimate_visits(visibility, visibility.floor.nearest(*self.start), options)
        policy = expected = None
        if name in SOLVED and self.patrol:
            policy = _patrol(name, visits, prior, options, job)
        elif name in SOLVED:
            model = search_model(visibility, visits, prior, options)
            solution = _solve(name, model, max(len(prior) + 1, min(2 * len(prior), 16)), job)
            policy = solution.policy
            expected = -visits.time_scale * math.log(max(solution.value, 1e-9))
        job.check_canceled()
        if name not in BY_VIEWS:
            job.prepare()
        known = job.maps.grid.fingerprint, visibility, options, prior, visits.seconds
        plan = SearchPlan(*known, name, policy, expected, self.patrol)
        return Solved(plan, figures={"expected_seconds": expected})

    def save(self, solved: Solved, path: Path) -> None:
        save_search(solved.policy, path)

    def load(self, path: Path, maps: MapSolver) -> Solved:
        if not maps.knows((plan := load_search(path)).map_fingerprint):
            raise InputError("solver_server's search was solved for another map")
        return Solved(plan)


def _solve(name: str, model: TabularModel, nodes: int, job: Job, **more: Any) -> Any:
    solvers: dict[str, Any] = {
        "perseus": Perseus(max_stages=max(STAGES, 3 * model.actions), threads=2, tighten=False),
        "controller": ControllerAscent(nodes=nodes),
        "circulant": CirculantAscent(nodes=nodes),
    }
    seed = job.parameters.seed
    return solvers[name].solve(model, seed=seed, time_limit=SECONDS, cancel=job.cancel, **more)


def _patrol(name: str, visits: Visits, prior: Floats, options: SearchOptions, job: Job) -> Any:
    """Return a patrol's policy. One of a controller's ascents begins from the shortest tour."""
    ring = ring_of(shortest_tour(visits.seconds[:-1]), visits.seconds[-1])
    initial = {} if name == "perseus" else {"initial": ring}
    return _solve(name, patrol_model(visits, prior, options), len(ring), job, **initial).policy


def _visibility(maps: MapSolver, start: Point, detector: DetectorSpec) -> Visibility:
    floor = maps.floor_around(start)
    parts = maps.grid.fingerprint, maps.robot, detector, floor.points, floor.piece
    key = fingerprint(*parts, floor.piece_names, floor.unreachable)
    if (visibility := _newest.get(key)) is None:
        _newest.clear()
        visibility = _newest[key] = find_visibility(maps.space, floor, detector)
    return visibility
