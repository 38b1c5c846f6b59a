"""This module declares a node's parameters from the table, checked and read-only."""

from __future__ import annotations

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.ros.parameter_table import MOST, Parameter, parameters_of
from pomdp_planners.ros.parameter_values import checked, is_rclpys


def declare_parameters(node: Node, kind: str) -> Parameters:
    """Return their values. `node` must declare its overrides automatically, to list them."""
    overrides = node.get_parameters_by_prefix("")
    given = {name: each.value for name, each in overrides.items() if not is_rclpys(name)}
    values, parameters = checked(given), Parameters()
    for name in given:
        node.undeclare_parameter(name)
    for name, parameter in parameters_of(kind).items():
        parameters[name] = value = values.get(name, parameter.default)
        node.declare_parameter(name, value, _descriptor(parameter), ignore_override=True)
    return parameters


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
