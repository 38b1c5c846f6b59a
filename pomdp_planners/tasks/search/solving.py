"""From a map to search plans, keeping the survey that all starts in one part share."""

from __future__ import annotations

from collections.abc import Mapping

from pomdp_planners.numerics.arrays import Seed, fingerprint
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.solvers.base import Cancel, Report
from pomdp_planners.tasks.search.model import SearchOptions
from pomdp_planners.tasks.search.plan import SearchPlan, plan_search
from pomdp_planners.tasks.search.survey import Survey, make_survey
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point


class SearchSolver:
    def __init__(self, maps: MapSolver, detector: DetectorSpec, options: SearchOptions) -> None:
        self.maps, self.detector, self.options = maps, detector, options
        self._surveys: dict[str, Survey] = {}

    def floor(self, start: Point) -> ReachableFloor:
        return self.maps.floor_around(start)

    def plan(
        self,
        start: Point,
        prior: Mapping[str, float],
        policy: str,
        *,
        seed: Seed = 0,
        progress: Report | None = None,
        cancel: Cancel | None = None,
    ) -> SearchPlan:
        floor = self.floor(start)
        if (key := fingerprint(floor.points)) not in self._surveys:
            self._surveys[key] = make_survey(self.maps.space, floor, self.detector)
        return plan_search(
            self.maps.grid.fingerprint,
            self._surveys[key],
            start,
            prior,
            policy,
            self.options,
            seed=seed,
            progress=progress,
            cancel=cancel,
        )
