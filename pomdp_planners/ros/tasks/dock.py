"""This module shows each plan of a docking in RViz."""

from __future__ import annotations

from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.plots import palette
from pomdp_planners.ros.display.markers import DEVIATIONS_95, clear_markers
from pomdp_planners.ros.display.shapes import lines
from pomdp_planners.ros.tasks import TaskTopics
from pomdp_planners.world.geometry import ellipse


class DockTopics(TaskTopics):
    """A docking shows its newest plan's means, and the 95% ellipse of each planned belief."""

    has_markers = True
    _shown = 0  # plans

    def markers(self, now: float) -> MarkerArray | None:
        plans = self.task.controller.plans
        if len(plans) == self._shown:
            return None
        self._shown, plan, frame = len(plans), plans[-1], self.frame
        array = clear_markers(frame)
        array.markers.append(
            lines(frame, "means", Marker.LINE_STRIP, plan.means, 0.012, palette.PATH)
        )
        for step in range(len(plan) + 1 if plan.covariances.any() else 0):
            outline = ellipse(plan.means[step, :2], plan.covariances[step, :2, :2], DEVIATIONS_95)
            marker = lines(frame, "tube", Marker.LINE_STRIP, outline, 0.005, palette.DOOR)
            marker.id = step
            array.markers.append(marker)
        return array


TOPICS = DockTopics
