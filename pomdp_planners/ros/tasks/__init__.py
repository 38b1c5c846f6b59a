"""A module here, with the name of a task, holds that task's own topics as its `TOPICS`.

A task that has none needs no module: its action's messages are converted by their field names.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    import numpy as np
    from visualization_msgs.msg import MarkerArray

    from pomdp_planners.robot.control import Outcome
    from pomdp_planners.robot.readings import TransformTree
    from pomdp_planners.ros.node import PlannerNode
    from pomdp_planners.sim.base import Base


class TaskTopics:
    """These are what the executor reads and shows for one task, beside the common topics."""

    has_markers: ClassVar[bool] = False  # on the topic markers/TASK

    def __init__(self, node: PlannerNode, transforms: TransformTree, task: Any) -> None:
        self.task, self.frame, self.transforms = task, node.parameters["map_frame"], transforms
        self.subscriptions = self.subscribe(node)

    def subscribe(self, node: PlannerNode) -> list[Any]:
        """Return the subscriptions that feed the task. The executor ends them with the task."""
        return []

    def markers(self, now: float) -> MarkerArray | None:
        """Return new markers, if there are any. It is asked only while someone subscribes."""
        return None

    def explain(self, outcome: Outcome) -> str:
        """Return the message for the task's end, which what is known of the topics may improve."""
        return outcome.message

    @staticmethod
    def simulate(
        node: PlannerNode, base: Base, rng: np.random.Generator
    ) -> Callable[[float], None] | None:
        """In `sim_base`, return what publishes the task's own sensors at each step, if anything."""
        return None


def topics_of(task: str) -> type[TaskTopics]:
    """Return the class of a task's topics."""
    name = f"{__name__}.{task}"
    return import_module(name).TOPICS if find_spec(name) else TaskTopics
