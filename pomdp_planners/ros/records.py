"""This module converts between a task's dataclasses and its actions' messages, by field name."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from geometry_msgs.msg import PointStamped, PoseStamped
from std_msgs.msg import Header

from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.readings import pose_from, seconds
from pomdp_planners.ros import conversions as convert
from pomdp_planners.solvers.base import Progress

# A solver's feedback has the fields of `Progress`, or these other names for them.
PROGRESS_NAMES = {
    **dict.fromkeys(("subtasks_done", "stages_done", "stages", "iterations", "descents"), "done"),
    **dict.fromkeys(("subtasks_total", "stages_total"), "total"),
}

READERS: dict[str, Callable[[Any], Any]] = {
    "geometry_msgs/Point": lambda point: (point.x, point.y),
    "geometry_msgs/PoseStamped": lambda message: pose_from(message.pose),
    "geometry_msgs/PointStamped": lambda message: (
        Sighting(seconds(message.header.stamp), message.point.x, message.point.y)
        if message.header.frame_id
        else None
    ),
    "geometry_msgs/PoseWithCovariance": lambda message: (
        pose_from(message.pose),
        convert.covariance_from(message),
    ),
}
WRITERS: dict[str, Callable[[Any, Header], Any]] = {
    "geometry_msgs/Point": lambda point, header: convert.point_message(*point),
    "geometry_msgs/PoseStamped": lambda pose, header: PoseStamped(
        header=header, pose=convert.pose_message(pose)
    ),
    "geometry_msgs/PointStamped": lambda seen, header: PointStamped(
        header=convert.header(seen.stamp, header.frame_id),
        point=convert.point_message(seen.x, seen.y),
    ),
    "geometry_msgs/PoseWithCovariance": lambda pair, header: convert.gaussian_message(*pair),
}


def read_record(kind: Any, message: Any) -> Any:
    """Return the dataclass `kind` with a message's values."""
    types, values = message.get_fields_and_field_types(), {}
    for name in (field.name for field in fields(kind)):
        value = getattr(message, name)
        if types[name].startswith("sequence"):
            value = tuple(value)
        values[name] = READERS[types[name]](value) if types[name] in READERS else value
    return kind(**values)


def write_fields(message: Any, values: Mapping[str, Any], header: Header | None = None) -> Any:
    """Set a message's fields and return it. None stands for NaN, or else for the default."""
    types = message.get_fields_and_field_types()
    for name, value in values.items():
        if value is None:
            if types[name] == "double":
                setattr(message, name, math.nan)
        elif types[name] in WRITERS:
            setattr(message, name, WRITERS[types[name]](value, header or Header()))
        elif types[name].startswith("sequence"):
            setattr(message, name, list(value))
        else:  # ROS takes none of NumPy's numbers
            setattr(message, name, type(getattr(message, name))(value))
    return message


def write_progress(feedback: Any, progress: Progress) -> Any:
    """Set a solver's feedback from its progress, and return it."""
    names = feedback.get_fields_and_field_types()
    return write_fields(feedback, {n: getattr(progress, PROGRESS_NAMES.get(n, n)) for n in names})


def read_progress(feedback: Any) -> Progress:
    """Return the progress that a solver's feedback reports."""
    names = feedback.get_fields_and_field_types()
    return Progress(**{"done": 0} | {PROGRESS_NAMES.get(n, n): getattr(feedback, n) for n in names})
