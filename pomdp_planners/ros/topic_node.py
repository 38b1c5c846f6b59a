"""This module lets parameters rename a node's topics and override their quality of service."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

from rclpy import qos
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from pomdp_planners.ros.parameter_values import as_text
from pomdp_planners.ros.qos_overrides import CHOICES, DURATIONS, PREFIX, read_override

RESET_SECONDS = 0.25  # for RViz to hear of a jump of the clock, and clear its displays


class TopicNode(Node):
    """This node's code uses the usual names and QoS of its topics, whatever they have been given.

    RViz forgets all it shows when the clock jumps back, as when a bag loops, and does not subscribe
    anew. So each latched topic's last message is then published again.
    """

    def __init__(self, name: str) -> None:
        self._renamed: dict[str, str] = {}  # first, since rclpy makes topics of its own
        self._latched: list[_LatchedPublisher] = []
        super().__init__(name, automatically_declare_parameters_from_overrides=True)

    def rename_topics(self, names: Mapping[str, str]) -> None:
        """Have the topics that are made from now on go by other names. Remapping comes after."""
        self._renamed = {
            usual: self.resolve_topic_name(name, only_expand=True) for usual, name in names.items()
        }

    def resolve_topic_name(self, topic: str, *, only_expand: bool = False) -> str:
        return super().resolve_topic_name(self._renamed.get(topic, topic), only_expand=only_expand)

    def create_publisher(
        self, msg_type: Any, topic: str, qos_profile: qos.QoSProfile | int, **options: Any
    ) -> Publisher:
        if getattr(qos_profile, "durability", None) == qos.DurabilityPolicy.TRANSIENT_LOCAL:
            options.setdefault("publisher_class", _LatchedPublisher)
        name, profile = self._as_given(topic, "publisher", qos_profile)
        publisher = super().create_publisher(msg_type, name, profile, **options)
        if isinstance(publisher, _LatchedPublisher):
            if not self._latched:
                self._watch_clock()
            self._latched.append(publisher)
        return publisher

    def create_subscription(
        self,
        msg_type: Any,
        topic: str,
        callback: Callable[..., object],
        qos_profile: qos.QoSProfile | int,
        **options: Any,
    ) -> Subscription:
        name, profile = self._as_given(topic, "subscription", qos_profile)
        return super().create_subscription(msg_type, name, callback, profile, **options)

    def _as_given(
        self, topic: str, role: str, usual: qos.QoSProfile | int
    ) -> tuple[str, qos.QoSProfile]:
        """Return a topic's name and QoS. rclpy's own overriding would alter the shared `usual`."""
        profile = qos.QoSProfile(depth=usual) if isinstance(usual, int) else copy(usual)
        whole = self.resolve_topic_name(topic)
        for name, parameter in self.get_parameters_by_prefix(PREFIX.rstrip(".")).items():
            given = read_override(PREFIX + name, as_text(parameter.value))
            if given.role != role:
                continue
            relative = not given.topic.startswith("/")
            if whole == (self.resolve_topic_name(given.topic) if relative else given.topic):
                setattr(profile, given.policy, _policy(given.policy, given.value))
            elif not relative and (whole.endswith(given.topic) or given.topic == f"/{topic}"):
                self.get_logger().warning(f"{PREFIX}{name} does not apply to the topic {whole}")
        return self._renamed.get(topic, topic), profile

    def _watch_clock(self) -> None:
        def publish_again() -> None:
            timer.cancel()
            for publisher in self._latched:
                if publisher.last is not None and publisher in self.publishers:
                    publisher.publish(publisher.last)

        def on_jump(_: object) -> None:
            if timer.is_canceled():
                timer.reset()

        steady = Clock(clock_type=ClockType.STEADY_TIME)
        timer = self.create_timer(RESET_SECONDS, publish_again, clock=steady)
        timer.cancel()
        back = Duration(nanoseconds=-1)
        threshold = JumpThreshold(min_forward=None, min_backward=back, on_clock_change=False)
        self._jumps = self.get_clock().create_jump_callback(threshold, post_callback=on_jump)


class _LatchedPublisher(Publisher):
    last: Any = None

    def publish(self, msg: Any) -> None:
        self.last = msg
        super().publish(msg)


def _policy(name: str, value: Any) -> Any:
    if name in CHOICES:
        return getattr(qos, f"{name.title()}Policy")[value.upper()]
    return Duration(nanoseconds=value) if name in DURATIONS else value
