"""This module carries a mission's ranges, and shows its belief in RViz."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Range
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.plots import palette
from pomdp_planners.robot.readings import seconds
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.display.markers import clear_markers
from pomdp_planners.ros.display.shapes import ball, label, lines
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.ros.tasks import TaskTopics
from pomdp_planners.sim.base import Base
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.scenario import RANGES

THINNING = 12  # corners of a visibility polygon for each one shown


class MissionTopics(TaskTopics):
    """A mission reads its two ranges, and shows its belief and what the observers see."""

    has_markers = True
    _shown = -1.0  # the course's steps

    def subscribe(self, node: PlannerNode) -> list[Any]:
        return [
            node.create_subscription(
                Range, name, partial(self._on_range, name), qos_profile_sensor_data
            )
            for name in RANGES
        ]

    def markers(self, now: float) -> MarkerArray | None:
        if (course := self.task.controller.course).steps == self._shown:
            return None
        self._shown = course.steps
        return _belief(course, self.frame)

    @staticmethod
    def simulate(
        node: PlannerNode, base: Base, rng: np.random.Generator
    ) -> Callable[[float], None] | None:
        if not node.parameters["mission.scenario"]:
            return None
        from pomdp_planners.sim.mission import range_sensors  # only `sim_base` needs the simulator

        read = range_sensors(node.parameters, base, rng)
        publishers = {name: node.create_publisher(Range, name, 10) for name in RANGES}

        def publish(now: float) -> None:
            header = convert.header(now, node.parameters["base_frame"])
            for name, metres in read().items():
                message = Range(header=header, field_of_view=math.tau, max_range=1e6, range=metres)
                publishers[name].publish(message)

        return publish

    def _on_range(self, name: str, message: Range) -> None:
        self.task.ranges.add(name, seconds(message.header.stamp), message.range)


def _belief(course: Course, frame: str) -> MarkerArray:
    terrain, (goals, sites), array = course.model.terrain, course.chances, clear_markers(frame)
    scenario, options = terrain.scenario, terrain.scenario.options
    for name, places, chances, radius, colour in (
        ("goals", scenario.goals, goals, options.goal_radius, palette.GOAL),
        ("sites", scenario.sites, sites, max(options.radius, 0.05), palette.DOOR),
    ):
        for number, (place, chance) in enumerate(zip(places, chances.tolist(), strict=True)):
            disc = ball(frame, name, place, 2 * radius, colour)
            disc.scale.z = 0.02
            shown = [disc, label(frame, f"chances of {name}", place, f"{chance:.0%}", 0.25)]
            if name == "sites" and terrain.polygons:
                corners = terrain.polygons[number][::THINNING]
                outline = np.vstack([corners, corners[:1]])
                shown.append(lines(frame, "in sight", Marker.LINE_STRIP, outline, 0.03, colour))
            for marker in shown:
                marker.id, marker.color.a = number, 0.1 + 0.8 * min(chance, 1.0)
            array.markers += shown
    return array


TOPICS = MissionTopics
