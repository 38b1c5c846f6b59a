"""Other people's maps and recordings, which are found through `POMDP_PLANNERS_DATA`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.episode import run_episodes, summarise
from pomdp_planners.sim.scene import Scene
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners.world.room_files import room_hints_for

# The map's file, a start (x, y, yaw) and a goal (x, y). The places were chosen by a model.
ROUTES = {
    "aws_small_house": ("maps/aws_small_house/map.yaml", (-8.82, -5.02, 0.0), (8.83, 2.62)),
    "perceptor_home": ("maps/perceptor_home/home.yaml", (1.21, 2.52, 0.0), (11.80, 3.52)),
    "jupiter_c82": ("maps/jupiter_c82/c82_map_real.yaml", (12.43, -3.78, 0.0), (-0.72, -10.48)),
    "willow": ("maps/willow/willow-2010-02-18-0.10.yaml", (34.55, 4.15, 0.0), (18.65, 50.55)),
    "olin_mac": ("maps/olin_mac/mac_1st_floor_final.yaml", (22.71, -35.52, 0.0), (7.08, 9.19)),
}
# A bag, its map, and the reference pose at its start and position at its end.
BAGS = {
    "intel_lab": ("bags/intel_lab/bag", "bags/intel_lab/map.yaml", (0.60, -0.03, -0.35), None),
    "olin_mac_take2": (
        "bags/olin_mac_take2",
        ROUTES["olin_mac"][0],
        (6.87, -8.38, 1.78),
        (9.04, -13.99),
    ),
    "mte544_point2": (
        "bags/mte544_point2",
        "maps/mte544_maze/map_maze_1.yaml",
        (-0.28, -1.51, 3.06),
        (-0.28, -1.51),
    ),
    "uob_trace1": (
        "bags/uob_trace1",
        "bags/uob_approx_map/meeting.yaml",
        (19.74, 2.30, 0.87),
        None,
    ),
}


def homes() -> dict[str, Path]:
    """The bundled house and, if it is there, a real one."""
    maps = {"house": find_map("house")}
    if data := os.environ.get("POMDP_PLANNERS_DATA"):
        maps["perceptor_home"] = Path(data, ROUTES["perceptor_home"][0])
    return maps


def solver_for(path: Path, robot: RobotSpec | None = None) -> MapSolver:
    return MapSolver(load_map(path), robot=robot, hints=room_hints_for(path))


def figures_of(scene: Scene, episodes: int) -> dict[str, Any]:
    """Return what `simulate` would say of a scene."""
    return summarise(scene, run_episodes(scene, episodes))
