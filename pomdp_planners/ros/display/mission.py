"""What RViz shows of a mission: the chance of each goal and site, and what the observers see."""

from __future__ import annotations

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.plots import palette
from pomdp_planners.ros.display.markers import clear_markers
from pomdp_planners.ros.display.shapes import ball, label, lines
from pomdp_planners.tasks.mission.course import Course

THINNING = 12  # corners of a visibility polygon for each one shown


def mission_markers(course: Course, frame: str) -> MarkerArray:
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
