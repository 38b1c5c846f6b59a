"""This module holds the content of the launch files."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from pomdp_planners.errors import InputError
from pomdp_planners.formats.yaml_files import flag, numbers
from pomdp_planners.resources import bundled, find_map
from pomdp_planners.ros.nodes import node_parameters, replay_parameters
from pomdp_planners.ros.parameter_values import checked, read_parameter_file, values_for
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map

PACKAGE = "pomdp_planners"

# From the arguments to the nodes and their parameters.
Chooser = Callable[[dict[str, str]], dict[str, dict[str, Any]]]


def describe_launch(*, simulated: bool) -> LaunchDescription:
    """Describe the launch of the whole stack, on the simulated base or on a robot."""
    arguments = {
        "map": (
            ("house", "A map's YAML file, or house or office")
            if simulated
            else ("", "A map's YAML file; if empty, another map server publishes the map")
        ),
        "rooms": ("", "A rooms file; by default MAP.rooms.yaml, if there is one"),
        "use_sim_time": (str(simulated).lower(), "Take the time from /clock"),
        "rviz": (str(simulated).lower(), "Start RViz"),
        "sensors": ("", "lidar or minimal; if empty, as params_file has it"),
        **({"scenario": ("", "A mission's, whose ranges are then simulated")} if simulated else {}),
        "start": (
            "",
            "The robot's pose as 'X Y YAW'; if empty, "
            + ("the map's roomiest place" if simulated else "the tracker finds it"),
        ),
    }
    return _describe(arguments, partial(_stack, simulated))


def describe_replay() -> LaunchDescription:
    """Describe the launch of the tracker on a recording."""
    arguments = {
        "bag": (None, "A bag's folder, or a .db3 or .mcap file"),
        "map": (None, "A map's YAML file, or house or office"),
        "start": ("", "The robot's first pose as 'X Y YAW'; if empty, the tracker finds it"),
        "rate": ("1.0", "How much faster than life"),
        "loop": ("false", "Begin again at the end"),
        "scan_topic": ("", "In the bag; by default it is found by its type"),
        "odom_topic": ("", "Likewise"),
        "rviz": ("true", "Start RViz"),
    }
    return _describe(arguments, _replay)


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


def _start(given: dict[str, str]) -> Pose | None:
    words = given["start"].strip("[] ").replace(",", " ").split()
    return Pose(*numbers(words, "x, y, yaw", "start")) if words else None


def _replay(given: dict[str, str]) -> dict[str, dict[str, Any]]:
    play = checked({"play.rate": given["rate"], "play.loop": given["loop"]})
    topics = {name: given[name] for name in ("scan_topic", "odom_topic") if given[name]}
    bag = Path(given["bag"]).expanduser()
    return replay_parameters(find_map(given["map"]), _start(given), bag, **play, **topics)


def _stack(simulated: bool, given: dict[str, str]) -> dict[str, dict[str, Any]]:
    map_file, start = find_map(given["map"]) if given["map"] else None, _start(given)
    if simulated and map_file is None:
        raise InputError("the simulator needs a map")
    if simulated and map_file and start is None:
        raster, distance = Clearance(load_map(map_file)).resample(0.1)
        start = Pose(*raster.centres(*divmod(distance.argmax(), distance.shape[1])).tolist())
    if given["sensors"] not in ("", "lidar", "minimal"):
        raise InputError(f"sensors must be lidar or minimal, not '{given['sensors']}'")
    nodes = node_parameters(
        map_file,
        use_sim_time=flag(given["use_sim_time"], "use_sim_time"),
        initial_pose=start,
        simulated_start=start if simulated else None,
        rooms_file=Path(given["rooms"]) if given["rooms"] else None,
    )
    for parameters in nodes.values() if given["sensors"] else ():
        parameters["robot.minimal_sensors"] = given["sensors"] == "minimal"
    if simulated and given["scenario"]:
        nodes["sim_base"]["mission.scenario"] = given["scenario"]
    return nodes


def _nodes(context: LaunchContext, choose: Chooser) -> list[Action]:
    given = context.launch_configurations
    # Read here, since rcl's parser refuses much that people type, and overlooks a misspelt name.
    sections = read_parameter_file(Path(given["params_file"]).expanduser())
    parameters = choose(given)
    use_sim_time = parameters["belief_tracker"]["use_sim_time"]
    nodes = [
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=[values_for(sections, given["namespace"], name) | own],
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
                parameters=[{"use_sim_time": use_sim_time}],
                remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],
            )
        )
    return nodes
