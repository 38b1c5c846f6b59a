"""This module holds the content of the launch files."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from pomdp_planners.formats.yaml_files import flag
from pomdp_planners.resources import bundled
from pomdp_planners.ros.launch_arguments import Given, replay_nodes, stack_nodes
from pomdp_planners.ros.parameter_table import TOPICS

PACKAGE = "pomdp_planners"
SIMULATOR_ARGUMENTS = {
    "scenario": ("", "A mission's, whose ranges are then simulated"),
    "physics": ("", "true for MuJoCo's base; if empty, as params_file has it"),
    "changed": ("", "true for a world that differs from its map; likewise"),
    "people": ("", "How many solid people walk about; likewise"),
}

# From the arguments to the nodes and their parameters.
Chooser = Callable[[Given], dict[str, dict[str, Any]]]


def describe_launch(*, simulated: bool) -> LaunchDescription:
    """Describe the launch of the whole stack, on the simulated base or on a robot."""
    arguments = {
        "map": (
            ("house", "A map's YAML file, or house, office or hall")
            if simulated
            else ("", "A map's YAML file; if empty, another map server publishes the map")
        ),
        "rooms": ("", "A rooms file; by default MAP.rooms.yaml, if there is one"),
        "keepout": ("", "A keep-out mask's YAML file, as Nav2's"),
        "use_sim_time": (str(simulated).lower(), "Take the time from /clock"),
        "rviz": (str(simulated).lower(), "Start RViz"),
        "sensors": ("", "lidar or minimal; if empty, as params_file has it"),
        **(SIMULATOR_ARGUMENTS if simulated else {}),
        "start": (
            "",
            "The robot's pose as 'X Y YAW'; if empty, "
            + ("the map's roomiest place" if simulated else "the tracker finds it"),
        ),
        "scan_topic": ("", "The laser's topic; if empty, as params_file has it, or scan"),
        "odom_topic": ("", "The odometry's topic; likewise, or odom"),
        "cmd_vel_topic": ("", "The velocity's topic; likewise, or cmd_vel"),
        "map_topic": ("", "The map's topic; likewise, or map"),
    }
    return _describe(arguments, partial(stack_nodes, simulated=simulated))


def describe_replay() -> LaunchDescription:
    """Describe the launch of the tracker on a recording."""
    arguments = {
        "bag": (None, "A bag's folder, or a .db3 or .mcap file"),
        "map": (None, "A map's YAML file, or house, office or hall"),
        "start": ("", "The robot's first pose as 'X Y YAW'; if empty, the tracker finds it"),
        "rate": ("1.0", "How much faster than life"),
        "loop": ("false", "Begin again at the end"),
        "scan_topic": ("", "In the bag; by default it is found by its type"),
        "odom_topic": ("", "Likewise"),
        "rviz": ("true", "Start RViz"),
    }
    return _describe(arguments, replay_nodes)


def _describe(arguments: dict[str, Any], choose: Chooser) -> LaunchDescription:
    arguments |= {
        "params_file": (str(bundled("config/params.yaml")), "The nodes' parameters"),
        "namespace": ("", "The namespace of every node and topic"),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes, args=[choose])])


def _nodes(context: LaunchContext, choose: Chooser) -> list[Action]:
    given = context.launch_configurations
    parameters = choose(given)
    tracker = parameters["belief_tracker"]
    renamed = [(usual, tracker[name]) for name, usual in TOPICS.items() if tracker.get(name)]
    nodes = [
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=[own],
            output="screen",
            on_exit=Shutdown(reason=f"{name} has ended"),
        )
        for name, own in parameters.items()
    ]
    if flag(given["rviz"], "rviz") and "rviz2" not in get_packages_with_prefixes():
        nodes.append(LogInfo(msg="rviz2 is not installed; going on without it"))
    elif flag(given["rviz"], "rviz"):
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", str(bundled("config/view.rviz"))],
                parameters=[{"use_sim_time": tracker["use_sim_time"]}],
                remappings=[("/tf", "tf"), ("/tf_static", "tf_static"), *renamed],
            )
        )
    return nodes
