"""A node's parameters: declared from the table, checked, and read-only."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from pomdp_planners.errors import InputError
from pomdp_planners.options import Options
from pomdp_planners.resources import find_map
from pomdp_planners.ros.parameter_table import MOST, Parameter, parameters_of
from pomdp_planners.ros.parameter_values import checked, is_rclpys
from pomdp_planners.world.floor_plan import RoomHints
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.room_files import load_room_hints

Kind = TypeVar("Kind", bound=Options)


class Parameters(dict[str, Any]):
    """Their values by name."""

    def __init__(self, node: Node, kind: str) -> None:
        """`node` must have declared its overrides automatically: only so can they be listed."""
        given = node.get_parameters_by_prefix("")
        given = {name: each.value for name, each in given.items() if not is_rclpys(name)}
        values = checked(given)
        for name in given:
            node.undeclare_parameter(name)
        for name, parameter in parameters_of(kind).items():
            self[name] = values.get(name, parameter.default)
            node.declare_parameter(name, self[name], _descriptor(parameter), ignore_override=True)

    def options(self, group: str, kind: type[Kind]) -> Kind:
        try:
            return kind(**{field.name: self[f"{group}.{field.name}"] for field in fields(kind)})
        except InputError as error:
            raise InputError(f"parameter {group}.{error}") from error

    def pose(self, name: str) -> Pose | None:
        return Pose(*self[name]) if self[name] else None

    def grid(self) -> OccupancyGrid | None:
        name = self["map"]
        return load_map(find_map(name), keep_unknown=self["keep_unknown"]) if name else None

    def rooms(self) -> RoomHints:
        return load_room_hints(Path(self["rooms"]).expanduser()) if self["rooms"] else RoomHints()


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=parameter.meaning, read_only=True)
    low, high = max(parameter.low, -MOST), min(parameter.high, MOST)
    if parameter.parts:
        descriptor.description += f": [{parameter.parts}]"
        descriptor.dynamic_typing = True  # it may be unset
    elif type(parameter.default) is float:
        span = FloatingPointRange(from_value=float(low), to_value=float(parameter.high))
        descriptor.floating_point_range = [span]
    elif type(parameter.default) is int:
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
