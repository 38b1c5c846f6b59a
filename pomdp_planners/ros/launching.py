"""The content of the launch files."""

from __future__ import annotations

from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from pomdp_planners.errors import InputError
from pomdp_planners.formats.maps import load_map
from pomdp_planners.formats.yaml_files import flag, numbers
from pomdp_planners.resources import bundled, find_map
from pomdp_planners.ros.nodes import node_parameters
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose

PACKAGE = "pomdp_planners"


def describe_launch(*, simulated: bool) -> LaunchDescription:
    """The whole stack, on the simulated base or on a robot."""
    arguments = {
        "map": (
            ("house", "A map's YAML file, or house or office")
            if simulated
            else ("", "A map's YAML file; if empty, another map server publishes the map")
        ),
        "rooms": ("", "A rooms file; by default MAP.rooms.yaml, if there is one"),
        "params_file": (str(bundled("config/params.yaml")), "The nodes' parameters"),
        "namespace": ("", "The namespace of every node and topic"),
        "use_sim_time": (str(simulated).lower(), "Take the time from /clock"),
        "rviz": (str(simulated).lower(), "Start RViz"),
        "start": (
            "",
            "The robot's pose as 'X Y YAW'; if empty, "
            + ("the map's roomiest place" if simulated else "the tracker waits for initialpose"),
        ),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes, args=[simulated])])


def _nodes(context: LaunchContext, simulated: bool) -> list[Action]:
    given = context.launch_configurations
    map_file = find_map(given["map"]) if given["map"] else None
    if not Path(given["params_file"]).is_file():
        raise InputError(f"params_file {given['params_file']} does not exist")
    start = None
    if words := given["start"].strip("[] ").replace(",", " ").split():
        start = Pose(*numbers(words, "x, y, yaw", "start"))
    if simulated and map_file is None:
        raise InputError("the simulator needs a map")
    if simulated and map_file and start is None:
        raster, distance = Clearance(load_map(map_file)).resample(0.1)
        start = Pose(*raster.centres(*divmod(distance.argmax(), distance.shape[1])).tolist())
    use_sim_time = flag(given["use_sim_time"], "use_sim_time")
    parameters = node_parameters(
        map_file,
        use_sim_time=use_sim_time,
        initial_pose=start,
        simulated_start=start if simulated else None,
        rooms_file=Path(given["rooms"]) if given["rooms"] else None,
    )
    nodes = [
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=[given["params_file"], own],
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
