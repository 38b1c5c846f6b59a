"""This module records what a robot would have recorded of a `demo`, and the truth beside it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from pomdp_planners.ros.node import STATIC_TRANSFORMS
from pomdp_planners.ros.observer import Observer
from pomdp_planners.world.bags.writer import BagWriter

TOPICS = {
    "tf_static": TFMessage,
    "map": OccupancyGrid,
    "tf": TFMessage,
    "odom": Odometry,
    "scan": LaserScan,
    "pose": PoseWithCovarianceStamped,
    "ground_truth": Odometry,
}
LATCHED = ("tf_static", "map")


@contextmanager
def recording(observer: Observer, folder: Path) -> Iterator[None]:
    """Write a bag, dated by the simulator's clock. The observer must be ready."""
    with BagWriter(folder) as bag:

        def write(topic: str, data: bytes) -> None:
            bag.write(topic, observer.truth[-1][0], data)

        for name, kind in TOPICS.items():
            package, latched = kind.__module__.partition(".")[0], name in LATCHED
            bag.add_topic(f"/{name}", f"{package}/msg/{kind.__name__}", latched=latched)
            qos = STATIC_TRANSFORMS if latched else 1000
            listener = observer.node.create_subscription(
                kind, name, partial(write, f"/{name}"), qos, raw=True
            )
            bag.callback(observer.node.destroy_subscription, listener)
        yield
