"""This module turns a launch's arguments into its nodes and their parameters. It imports no ROS."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from pomdp_planners.errors import InputError
from pomdp_planners.formats.yaml_files import flag, numbers
from pomdp_planners.resources import find_map
from pomdp_planners.ros.nodes import node_parameters, replay_parameters, with_shared_topics
from pomdp_planners.ros.parameter_files import values_by_node
from pomdp_planners.ros.parameter_table import TOPICS, parameters_of
from pomdp_planners.ros.parameter_values import Values, checked
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map

# launch's configurations: the arguments, and `ros_namespace` if a namespace has been pushed.
Given = Mapping[str, str]


def replay_nodes(given: Given) -> dict[str, Values]:
    """Return the parameters of the tracker and the player, for `replay.launch.py`."""
    play = checked({"play.rate": given["rate"], "play.loop": given["loop"]})
    topics = {name: given[name] for name in ("scan_topic", "odom_topic") if given[name]}
    bag = Path(given["bag"]).expanduser()
    nodes = replay_parameters(find_map(given["map"]), _start(given), bag, **play, **topics)
    return _over_the_file(nodes, given)


def stack_nodes(given: Given, *, simulated: bool) -> dict[str, Values]:
    """Return each node's parameters, for `sim.launch.py` or `robot.launch.py`."""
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
    topics = checked({name: given[name] for name in TOPICS if given[name]})
    for node, parameters in nodes.items():
        parameters |= {name: topics[name] for name in topics if name in parameters_of(node)}
        if given["keepout"] and "keepout" in parameters_of(node):
            parameters["keepout"] = str(Path(given["keepout"]).expanduser().absolute())
        if given["sensors"]:
            parameters["robot.minimal_sensors"] = given["sensors"] == "minimal"
    if simulated and given["scenario"]:
        nodes["sim_base"]["mission.scenario"] = given["scenario"]
    for name in ("physics", "changed", "people") if simulated else ():
        nodes["sim_base"] |= checked({f"sim.{name}": given[name]} if given.get(name) else {})
    nodes = _over_the_file(nodes, given)
    return with_shared_topics(nodes) if simulated else nodes


def _start(given: Given) -> Pose | None:
    words = given["start"].strip("[] ").replace(",", " ").split()
    return Pose(*numbers(words, "x, y, yaw", "start")) if words else None


def _over_the_file(nodes: dict[str, Values], given: Given) -> dict[str, Values]:
    """Read it here: rcl's parser refuses much that people type, and overlooks a misspelt name."""
    own = given["namespace"]  # as in launch_ros, an absolute one escapes what has been pushed
    namespace = own if own.startswith("/") else f"{given.get('ros_namespace', '')}/{own}"
    path = Path(given["params_file"]).expanduser() if given["params_file"] else None
    in_file = values_by_node(path, namespace)
    return {node: in_file[node] | parameters for node, parameters in nodes.items()}
