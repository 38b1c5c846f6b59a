"""This module defines the problem of a mission, which MCVI solves."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from pomdp_planners.formats.policies import load_policy
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.solvers.mcvi import MCVI
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.scenario import EffortOptions
from pomdp_planners.tasks.mission.scenario_files import open_scenario
from pomdp_planners.tasks.mission.terrain import Terrain
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

SECONDS = 60.0  # after which solving stops in any case


@dataclass(frozen=True)
class MissionProblem(Problem):
    """This asks for the policy graph of a scenario, from a start."""

    scenario: str
    start: Point

    def model(self, maps: MapSolver) -> MissionModel:
        """Return the scenario's holonomic model on a map."""
        return MissionModel(Terrain(open_scenario(self.scenario), maps.space), Pose(*self.start))

    def _solve(self, job: Job) -> Solved:
        model, effort = self.model(job.maps), job.parameters.options("mission", EffortOptions)
        solver = MCVI(max_descents=effort.descents, fold=False)
        solution = solver.solve(model, time_limit=SECONDS, **job.controls)
        job.check_canceled()
        return Solved(solution.policy, model, {"value": solution.value})

    def load(self, path: Path, maps: MapSolver) -> Solved:
        model = self.model(maps)
        return Solved(load_policy(path, model), model)
