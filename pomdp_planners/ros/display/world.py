"""This module draws what only the simulator knows: the world's changes, and its solid people."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.plots import palette
from pomdp_planners.ros.conversions import point_message
from pomdp_planners.ros.display.markers import clear_markers
from pomdp_planners.ros.display.shapes import lines, plain
from pomdp_planners.sim.bodies import BODY, Person
from pomdp_planners.sim.changes import Change

HEIGHT = 1.7  # m


def world_markers(changes: Sequence[Change], people: Sequence[Person], frame: str) -> MarkerArray:
    """Draw the outline of each change, and each person as a faint column."""
    array = clear_markers(frame)
    for kind, colour in palette.CHANGES.items():
        outlines = [each for change in changes if change.kind == kind for each in change.outlines]
        if outlines:
            ends = np.vstack([np.roll(each.repeat(2, axis=0), -1, axis=0) for each in outlines])
            array.markers.append(lines(frame, kind, Marker.LINE_LIST, ends, 0.04, colour))
    for number, person in enumerate(person for person in people if person.present):
        size = 2 * BODY, 2 * BODY, HEIGHT
        column = plain(frame, "people", Marker.CYLINDER, size, palette.WALKER)
        column.id, column.color.a = number, 0.5
        column.pose.position = point_message(*np.append(person.position, HEIGHT / 2))
        array.markers.append(column)
    return array
