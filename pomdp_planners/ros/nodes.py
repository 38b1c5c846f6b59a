"""This module lists the nodes to start, for the launch files and `demo`. It imports no ROS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pomdp_planners.errors import InputError
from pomdp_planners.ros.parameter_table import SINGLE, TOPICS
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.room_files import rooms_file_for

# Holds the id of a process that a node must not outlive.
PARENT_VARIABLE = "POMDP_PLANNERS_PARENT"


def node_parameters(
    map_file: Path | None,
    *,
    use_sim_time: bool,
    initial_pose: Pose | None = None,
    simulated_start: Pose | None = None,
    rooms_file: Path | None = None,
) -> dict[str, dict[str, Any]]:
    """Return each node's name, with the parameters that go on top of the parameter file.

    `sim_base` is among them if there is a `simulated_start`, and is the only one to be told it.
    """
    map_path = map_file and str(map_file.absolute())
    rooms = rooms_file or (map_file and rooms_file_for(map_file))
    rooms_path = rooms and str(rooms.absolute())
    nodes: dict[str, dict[str, Any]] = {
        "executor": {},
        "belief_tracker": {
            "map": map_path,
            "initial_pose": _floats(initial_pose),
            "rooms": rooms_path,
        },
        "solver_server": {"rooms": rooms_path},
    }
    if simulated_start:
        nodes["sim_base"] = {
            "map": map_path,
            "start": _floats(simulated_start),
            "rooms": rooms_path,
        }
    return {
        name: {key: value for key, value in given.items() if value} | {"use_sim_time": use_sim_time}
        for name, given in nodes.items()
    }


def with_shared_topics(nodes: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return a simulation's nodes, with the topics that any of them renames renamed for all.

    A robot's file need not mention `sim_base`, which has only one laser to offer.
    """
    shared = {node: dict(parameters) for node, parameters in nodes.items()}
    for name in TOPICS:
        users = [shared[node] for node in SINGLE[name][1] if node in shared]
        topics = sorted({parameters[name] for parameters in users if parameters.get(name)})
        if len(topics) > 1:
            raise InputError(f"{name} is {' and '.join(topics)}; a simulation needs one for all")
        for parameters in users if topics else ():
            parameters[name] = topics[0]
    return shared


def _floats(pose: Pose | None) -> list[float] | None:
    return pose and [float(value) for value in pose]


def replay_parameters(
    map_file: Path, initial_pose: Pose | None, bag: Path, **player: Any
) -> dict[str, dict[str, Any]]:
    """Return the same for the tracker on a recording. `player` are more of `bag_player`'s."""
    nodes = node_parameters(map_file, use_sim_time=True, initial_pose=initial_pose)
    return {
        # Whatever they are called in the bag, the player publishes them by their usual names.
        "belief_tracker": nodes["belief_tracker"] | {"scan_topic": "", "odom_topic": ""},
        "bag_player": {"bag": str(bag.absolute()), **player},
    }
