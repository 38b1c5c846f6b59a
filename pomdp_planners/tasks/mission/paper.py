"""This module builds the five missions of Grady et al. (2015) from the paper's text."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.scenario import Scenario, ScenarioOptions
from pomdp_planners.tasks.mission.terrain import Terrain
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED, OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec

# A half turn in one step of 1 m has a radius of 0.32 m, which the paths of this car can follow.
CAR = RobotSpec(turning_radius=0.25)
CELLS, WALL = 10, 2  # in a metre; round the map


class Layout(NamedTuple):
    """A `Layout` is a scenario in a walled room of `size` metres, with solid `blocks`."""

    size: tuple[int, int]
    blocks: tuple[tuple[int, int, int, int], ...]  # left, bottom, right, top
    scenario: Scenario


def _scenario(
    task: str, start: Pose, goals: list[Point], sites: list[Point], present: int, radius: float
) -> Scenario:
    options = ScenarioOptions(present=present, step=1.0, goal_radius=0.5, radius=radius)
    return Scenario(task, tuple(goals), tuple(sites), options, start)


TOP = Pose(7.5, 13.5, -math.pi / 2)
ROW = [(x, 1.5) for x in (1.5, 4.5, 7.5, 10.5, 13.5)]
SCATTERED = [(1.5, 10.5), (13.5, 10.5), (4.5, 7.5), (10.5, 7.5), (7.5, 5.5), *ROW]
LAYOUTS = {
    "exposure-l": Layout(
        (12, 12),
        ((3, 3, 9, 9),),
        _scenario("exposure", Pose(1.5, 1.5), [(10.5, 10.5)], [(0.5, 11.5), (11.5, 0.5)], 1, 0.3),
    ),
    "exposure-branched": Layout(
        (15, 12),
        ((2, 4, 4, 9), (6, 4, 9, 9), (11, 4, 13, 9)),
        _scenario(
            "exposure",
            Pose(7.5, 0.5, math.pi / 2),
            [(7.5, 10.5)],
            [(0.5, 6.5), (4.5, 5.5), (4.5, 7.5), (10.5, 5.5), (10.5, 7.5), (14.5, 6.5)],
            2,
            0.3,
        ),
    ),
    "rescue-empty": Layout((15, 14), (), _scenario("rescue", TOP, SCATTERED, [], 0, 0.0)),
    "rescue-symmetric": Layout(
        (15, 14),
        (),
        _scenario(
            "rescue", TOP, ROW, [(7.5, 9.5), (4.5, 8.5), (10.5, 8.5), (6, 6), (9, 6)], 3, 1.3
        ),
    ),
    "rescue-line": Layout(
        (15, 14), (), _scenario("rescue", TOP, ROW, [(x, 6.5) for x, _ in ROW], 3, 1.5)
    ),
}


def paper_map(name: str) -> OccupancyGrid:
    """Return a mission's map. It is not exact, since the paper's maps are only in its figures."""
    (width, height), blocks, _ = LAYOUTS[name]
    cells = np.zeros((CELLS * height, CELLS * width), np.int8)
    for left, bottom, right, top in CELLS * np.array(blocks, int).reshape(-1, 4):
        cells[bottom:top, left:right] = OCCUPIED
    walled = np.pad(cells, WALL, constant_values=OCCUPIED)
    return OccupancyGrid(walled, 1 / CELLS, Pose(-WALL / CELLS, -WALL / CELLS))


def paper_mission(name: str) -> MissionModel:
    """Return a mission's holonomic model, or with `-car` after its name the direct one."""
    scenario = LAYOUTS[layout := name.removesuffix("-car")].scenario
    assert scenario.start is not None
    terrain = Terrain(scenario, DrivableSpace(Clearance(paper_map(layout)), CAR))
    return MissionModel(terrain, scenario.start, car=layout != name)
