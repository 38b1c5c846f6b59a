"""This module lists every parameter of every node. It imports no ROS, so `check` can use it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pomdp_planners.options import Options, option
from pomdp_planners.robot.parameters import STACK
from pomdp_planners.tasks import ParameterGroup, task_kinds

MOST = 2**53  # stands for no limit, where ROS wants a whole number


class Parameter(NamedTuple):
    """A parameter has its default's type. With `parts` it is a list of those numbers, or unset."""

    default: Any
    meaning: str
    low: float = -math.inf
    high: float = math.inf
    parts: str = ""


@dataclass(frozen=True, kw_only=True)
class Timing(Options):
    """These set how `sim_base`'s clock runs."""

    speedup: float = option(1.0, "While the base is driven, how much faster than life", 0.1, 50)
    command_timeout: float = option(0.5, "With no cmd_vel for this long it stops, s", 0.05, 60)


@dataclass(frozen=True, kw_only=True)
class Playing(Options):
    """These set how `bag_player` plays."""

    rate: float = option(1.0, "How much faster than life", 0.01, 1000)
    loop: bool = option(False, "Begin again at the end", 0, 1)


EXECUTOR, TRACKER, SOLVER, BASE, PLAYER = NODES = (*STACK, "bag_player")
GROUPS = [
    ParameterGroup("robot", "world.robot_spec:RobotSpec", STACK),
    ParameterGroup(
        "minimal", "world.minimal_sensors:MinimalSpec", (EXECUTOR, TRACKER, SOLVER, BASE)
    ),
    ParameterGroup("detector", "world.detector:DetectorSpec", (TRACKER, SOLVER, BASE)),
    ParameterGroup(
        "target", "robot.people.target_options:TargetOptions", (EXECUTOR, TRACKER, SOLVER)
    ),
    ParameterGroup("noise", "robot.driving.model:NavigationNoise", (SOLVER,)),
    ParameterGroup("subtasks", "solvers.subtasks:Subtasks", (SOLVER,)),
    ParameterGroup("tracker", "robot.localisation.tracker:TrackerOptions", (EXECUTOR, TRACKER)),
    ParameterGroup("touch", "robot.localisation.touch_tracker:TouchOptions", (EXECUTOR, TRACKER)),
    ParameterGroup("navigator", "robot.control:NavigatorOptions", (EXECUTOR,)),
    ParameterGroup("coastal", "robot.driving.coastal.options:CoastalOptions", (EXECUTOR,)),
    ParameterGroup("planner", "motion.planner:PlannerOptions", (EXECUTOR,)),
    ParameterGroup("sim", "sim.base:SimOptions", (BASE,)),
    ParameterGroup("changes", "sim.changes:ChangeOptions", (BASE,)),
    ParameterGroup("person", "sim.person:PersonOptions", (BASE,)),
    ParameterGroup("timing", "ros.parameter_table:Timing", (BASE,)),
    ParameterGroup("play", "ros.parameter_table:Playing", (PLAYER,)),
    *(group for kind in task_kinds().values() for group in kind.parameters),
]
# The parameters in no group, each with its nodes.
SINGLE = {
    "map_frame": (Parameter("map", "The name of the map frame"), NODES),
    "odom_frame": (Parameter("odom", "The name of the odometry's frame"), (TRACKER, BASE)),
    "base_frame": (
        Parameter("base_link", "The name of the base's frame"),
        (EXECUTOR, TRACKER, BASE),
    ),
    "laser_frame": (Parameter("laser", "The name of the simulated laser's frame"), (BASE,)),
    "stamped_cmd_vel": (Parameter(False, "cmd_vel is TwistStamped, not Twist"), (EXECUTOR, BASE)),
    "seed": (Parameter(0, "Seeds whatever the node draws at random", 0), STACK),
    "map": (Parameter("", "A map's YAML file: to serve, or the true world"), (TRACKER, BASE)),
    "keep_unknown": (Parameter(True, "Grey 205 stays unknown in any case"), (TRACKER, BASE)),
    "rooms": (Parameter("", "A file that names or overrides rooms"), (TRACKER, SOLVER, BASE)),
    "keepout": (Parameter("", "A keep-out mask's YAML file, as Nav2's"), (EXECUTOR, SOLVER)),
    "initial_pose": (Parameter(None, "Where it starts, roughly", parts="x, y, yaw"), (TRACKER,)),
    "pose_topic": (Parameter("", "An outside localiser's, such as amcl_pose"), (TRACKER,)),
    "clock_timeout": (
        Parameter(15.0, "A task fails when simulated time has stood for so long, wall s", 2.0),
        (EXECUTOR,),
    ),
    "cache": (Parameter("", "The folder of cached subtasks; empty for the user's"), (SOLVER,)),
    "start": (Parameter(None, "The true pose at the start", parts="x, y, yaw"), (BASE,)),
    "trip_goal": (Parameter(None, "Changes and walkers gather on the way", parts="x, y"), (BASE,)),
    "detections": (Parameter(True, "False leaves that topic to another node"), (BASE,)),
    "bag": (Parameter("", "A bag's folder or file"), (PLAYER,)),
    "scan_topic": (
        Parameter("", "The laser's topic, if not scan; for bag_player, in the bag"),
        (EXECUTOR, TRACKER, BASE, PLAYER),
    ),
    "odom_topic": (
        Parameter("", "The odometry's topic, if not odom; for bag_player, in the bag"),
        (EXECUTOR, TRACKER, BASE, PLAYER),
    ),
    "cmd_vel_topic": (Parameter("", "The velocity's topic, if not cmd_vel"), (EXECUTOR, BASE)),
    "map_topic": (Parameter("", "The map's topic, if not map"), (EXECUTOR, TRACKER, SOLVER)),
}
# The parameters that rename a topic, each with the topic's usual name.
TOPICS = {f"{usual}_topic": usual for usual in ("scan", "odom", "cmd_vel", "map")}
# Nav2's names for parameters of ours, which a file that serves both has under /**.
NAV2_NAMES = {
    "enable_stamped_cmd_vel": "stamped_cmd_vel",
    "global_frame": "map_frame",
    "global_frame_id": "map_frame",
    "odom_frame_id": "odom_frame",
    "base_frame_id": "base_frame",
    "robot_base_frame": "base_frame",
    "robot_radius": "robot.radius",
}


@cache
def parameters_of(node: str) -> dict[str, Parameter]:
    """Return a node's parameters by name."""
    single = {name: parameter for name, (parameter, nodes) in SINGLE.items() if node in nodes}
    return _expanded(group for group in GROUPS if node in group.nodes) | single


def all_parameters() -> dict[str, Parameter]:
    """Return the parameters of all nodes by name."""
    return {name: each for node in NODES for name, each in parameters_of(node).items()}


def find(name: str) -> Parameter | None:
    """Return the parameter of any node that has this name. Only its own group is imported."""
    if name in SINGLE:
        return SINGLE[name][0]
    return _expanded(group for group in GROUPS if group.name == name.partition(".")[0]).get(name)


def _expanded(groups: Iterable[ParameterGroup]) -> dict[str, Parameter]:
    found = {}
    for group in groups:
        for field in fields(resolve_name(f"pomdp_planners.{group.options}")):
            default = list(field.default) if type(field.default) is tuple else field.default
            details = {"meaning": field.metadata["meaning"]} if default == "" else field.metadata
            found[f"{group.name}.{field.name}"] = Parameter(default, **details)
    return found
