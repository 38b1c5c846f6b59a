"""From a scenario and a start to a mission's policy."""

from __future__ import annotations

from pomdp_planners.solvers.mcvi import MCVI
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.scenario import Scenario
from pomdp_planners.tasks.mission.terrain import Terrain
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.geometry import Pose

SOLVER = MCVI(max_descents=600)
SECONDS = 60.0  # after which solving stops in any case


def mission_model(scenario: Scenario, space: DrivableSpace, start: Pose) -> MissionModel:
    return MissionModel(Terrain(scenario, space), start)
