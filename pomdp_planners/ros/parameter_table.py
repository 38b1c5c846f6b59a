"""Every parameter of every node, declared once. It imports no ROS, so `check` can use it too."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pomdp_planners.options import Options, option

MOST = 2**53  # stands for no limit, where ROS wants a whole number


class Parameter(NamedTuple):
    """Its type is its default's. With `parts` it is a list of those numbers, or else unset."""

    default: Any
    meaning: str
    low: float = -math.inf
    high: float = math.inf
    parts: str = ""


@dataclass(frozen=True, kw_only=True)
class Timing(Options):
    speedup: float = option(1.0, "While the base is driven, how much faster than life", 0.1, 50)
    command_timeout: float = option(0.5, "With no cmd_vel for this long it stops, s", 0.05, 60)


@dataclass(frozen=True, kw_only=True)
class Playing(Options):
    rate: float = option(1.0, "How much faster than life", 0.01, 1000)
    loop: bool = option(False, "Begin again at the end", 0, 1)


# Each field of these options is the parameter `group.field`.
GROUPS = {
    "robot": "world.robot_spec:RobotSpec",
    "minimal": "world.minimal_sensors:MinimalSpec",
    "detector": "world.detector:DetectorSpec",
    "target": "robot.people.target_options:TargetOptions",
    "search": "tasks.search.model:SearchOptions",
    "noise": "robot.driving.model:NavigationNoise",
    "subtasks": "solvers.subtasks:Subtasks",
    "tracker": "robot.localisation.tracker:TrackerOptions",
    "touch": "robot.localisation.touch_tracker:TouchOptions",
    "navigator": "robot.control:NavigatorOptions",
    "planner": "motion.planner:PlannerOptions",
    "sim": "sim.base:SimOptions",
    "timing": "ros.parameter_table:Timing",
    "play": "ros.parameter_table:Playing",
}
SINGLE = {
    "map_frame": Parameter("map", "The name of the map frame"),
    "odom_frame": Parameter("odom", "The name of the odometry's frame"),
    "base_frame": Parameter("base_link", "The name of the base's frame"),
    "laser_frame": Parameter("laser", "The name of the simulated laser's frame"),
    "stamped_cmd_vel": Parameter(False, "cmd_vel is TwistStamped, not Twist"),
    "seed": Parameter(0, "Seeds whatever the node draws at random", 0),
    "map": Parameter("", "A map's YAML file: the one to serve, or the simulator's true world"),
    "keep_unknown": Parameter(True, "Grey 205 stays unknown whatever free_thresh is"),
    "rooms": Parameter("", "A rooms file, which names rooms or overrides them"),
    "initial_pose": Parameter(None, "Where the robot starts, roughly", parts="x, y, yaw"),
    "pose_topic": Parameter("", "An outside localiser's, such as amcl_pose"),
    "cache": Parameter("", "The folder of cached subtasks; empty for the user's"),
    "mission.descents": Parameter(600, "MCVI's work on a mission", 1),
    "start": Parameter(None, "The true pose at the start", parts="x, y, yaw"),
    "detections": Parameter(True, "False leaves that topic to another node"),
    "person.present": Parameter(True, "Whether anybody is at home"),
    "person.prior": Parameter([""], "Where they tend to be, such as kitchen=0.4"),
    "person.start": Parameter(None, "Where they are at first", parts="x, y"),
    "person.speed": Parameter(0.7, "How fast they walk, m/s", 0.01, 3),
    "person.pause": Parameter(0.0, "Their mean stay in one place, s; 0 for search.dwell", 0, 1e6),
    "person.statement_period": Parameter(0.0, "How often someone says where, s; 0: never", 0, 1e6),
    "mission.scenario": Parameter("", "The scenario whose ranges are simulated"),
    "mission.case": Parameter(-1, "Which of its cases is true; -1 for any", -1),
    "bag": Parameter("", "A bag's folder or file"),
    "scan_topic": Parameter("", "In the bag; by default it is found by its type"),
    "odom_topic": Parameter("", "In the bag; by default it is found by its type"),
}
# The groups and the single parameters of each node.
NODES = {
    "executor": "robot planner navigator target map_frame base_frame stamped_cmd_vel seed",
    "belief_tracker": "robot tracker touch minimal detector target map_frame odom_frame base_frame "
    "map keep_unknown rooms initial_pose pose_topic seed",
    "solver_server": "robot noise subtasks detector search target minimal map_frame rooms cache "
    "mission.descents seed",
    "sim_base": "robot sim timing detector search minimal map_frame odom_frame base_frame "
    "laser_frame stamped_cmd_vel map keep_unknown rooms start seed detections person.present "
    "person.prior person.start person.speed person.pause person.statement_period "
    "mission.scenario mission.case",
    "bag_player": "play map_frame bag scan_topic odom_topic",
}


@cache
def parameters_of(node: str) -> dict[str, Parameter]:
    return _expanded(NODES[node].split())


def all_parameters() -> dict[str, Parameter]:
    return _expanded([*GROUPS, *SINGLE])


def find(name: str) -> Parameter | None:
    """Of any node. Only its own group is imported."""
    group = name.partition(".")[0]
    return _expanded([group]).get(name) if group in GROUPS else SINGLE.get(name)


def _expanded(names: Iterable[str]) -> dict[str, Parameter]:
    found = {}
    for name in names:
        if name in SINGLE:
            found[name] = SINGLE[name]
            continue
        for field in fields(resolve_name(f"pomdp_planners.{GROUPS[name]}")):
            found[f"{name}.{field.name}"] = Parameter(field.default, **field.metadata)
    return found
