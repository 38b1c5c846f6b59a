"""This module holds what the nodes share: their main loop, parameters and map."""

from __future__ import annotations

import logging
import math
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import rclpy
from nav_msgs import msg as nav
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.memory import return_large_blocks
from pomdp_planners.resources import find_map
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.readings import pose_from
from pomdp_planners.ros.conversions import grid_from
from pomdp_planners.ros.nodes import PARENT_VARIABLE
from pomdp_planners.ros.parameter_files import warn_of_skipped_sections
from pomdp_planners.ros.parameter_table import MOST, TOPICS, Parameter, parameters_of
from pomdp_planners.ros.parameter_values import checked, is_rclpys
from pomdp_planners.ros.topic_node import TopicNode
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.map_files import load_map

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_TRANSFORMS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class PlannerNode(TopicNode):
    """This is a node whose callbacks all run in one thread, with its checked `parameters`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._to_ros = _ToRos(self)
        logging.getLogger("pomdp_planners").addHandler(self._to_ros)
        self.parameters = _declare_parameters(self, name)
        given = {usual: self.parameters.get(parameter) for parameter, usual in TOPICS.items()}
        self.rename_topics({usual: topic for usual, topic in given.items() if topic})
        for flag, file in pairwise(sys.argv):
            if flag == "--params-file":
                with suppress(InputError):  # rcl has accepted it, and is the judge
                    warn_of_skipped_sections(Path(file), self.get_fully_qualified_name())

    def load_map(self) -> OccupancyGrid | None:
        """Read the map file that the parameter `map` names, if it names one."""
        name, keep_unknown = self.parameters["map"], self.parameters["keep_unknown"]
        return load_map(find_map(name), keep_unknown=keep_unknown) if name else None

    def now(self) -> float:
        """Return the time by the node's clock, in seconds."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def on_new_map(
        self, use: Callable[[OccupancyGrid], None], known: OccupancyGrid | None = None
    ) -> None:
        """Call `use` with each map on the topic that differs from the one before."""
        last = known.fingerprint if known else ""

        def receive(message: nav.OccupancyGrid) -> None:
            nonlocal last
            if math.isnan(pose_from(message.info.origin).yaw):
                self.get_logger().warning("the map's yaw is NaN; taking it as 0", once=True)
            try:
                grid = grid_from(message)
                if grid.fingerprint != last:
                    use(grid)
                    last = grid.fingerprint
            except InputError as error:
                self.get_logger().error(f"cannot use the map: {error}")

        self.create_subscription(nav.OccupancyGrid, "map", receive, LATCHED)

    def close(self) -> None:
        """Wind up, after a signal or an exception. Publishing still works."""

    def destroy_node(self) -> None:
        logging.getLogger("pomdp_planners").removeHandler(self._to_ros)
        super().destroy_node()


def _declare_parameters(node: Node, kind: str) -> Parameters:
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


class _ToRos(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def _start_ros() -> None:
    try:
        # rclpy's own handlers would shut the context down before the base could be told to stop.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # such as a parameter file that rcl cannot parse
        raise InputError(" ".join(str(error).split())) from error


def run_node(make: Callable[[], PlannerNode]) -> int:
    """Spin a node until a signal comes, or until the process that ran the whole stack has gone."""
    return_large_blocks()
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        _start_ros()
        node = make()
    except (InputError, ParameterException) as error:
        print(f"error: {error}", file=sys.stderr)
        rclpy.try_shutdown()
        return 2
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    parent = os.environ.get(PARENT_VARIABLE)
    try:
        while not signals and parent in (None, str(os.getppid())):
            try:
                executor.spin_once(timeout_sec=0.1)
            except RuntimeError as error:  # rclpy catches this itself, but not for an unknown goal
                if "Failed to send result response" not in str(error):
                    raise
    finally:
        node.close()
    for _ in range(20):  # lets the results of the goals that `close` ended go out
        executor.spin_once(timeout_sec=0.002)
    node.destroy_node()
    rclpy.shutdown()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # launch repeats it while the interpreter ends
    return 0
