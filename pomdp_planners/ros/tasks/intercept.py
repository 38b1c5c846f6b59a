"""This module feeds a pursuit with the tracker's belief over the target."""

from __future__ import annotations

from typing import Any

from pomdp_planners.ros.conversions import target_from
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.ros.tasks import TaskTopics
from pomdp_planners_msgs.msg import TargetBelief


class InterceptTopics(TaskTopics):
    """A pursuit reads `target`."""

    def subscribe(self, node: PlannerNode) -> list[Any]:
        return [node.create_subscription(TargetBelief, "target", self._on_target, 1)]

    def _on_target(self, message: TargetBelief) -> None:
        self.task.target = target_from(message) or self.task.target


TOPICS = InterceptTopics
