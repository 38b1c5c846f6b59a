"""This module reports a node's health, on `/diagnostics` and in its log."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

PERIOD = 1.0  # s, by the steady clock, since the fault may be that /clock is silent
SILENCE = 2.0
GRACE = 3.0  # s after the start in which nothing is logged


class Finding(NamedTuple):
    """A finding is a level of `DiagnosticStatus`, and its message."""

    level: bytes
    text: str


def fine(text: str = "ok") -> Finding:
    return Finding(DiagnosticStatus.OK, text)


def warning(text: str) -> Finding:
    return Finding(DiagnosticStatus.WARN, text)


def error(text: str) -> Finding:
    return Finding(DiagnosticStatus.ERROR, text)


class Diagnostics:
    """This reports once a second what `examine` gives: a finding for each subject."""

    def __init__(self, node: Node, examine: Callable[[], dict[str, Finding]]) -> None:
        self._node, self._examine, self._began = node, examine, time.monotonic()
        self._heard: dict[str, float] = {}
        self._logged: dict[str, Finding] = {}
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        node.create_timer(PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def heard(self, topic: str) -> None:
        """Note that a message has come on a topic."""
        self._heard[topic] = time.monotonic()

    def of_topic(self, topic: str) -> Finding:
        """Return whether a topic has been heard lately."""
        if time.monotonic() - self._heard.get(topic, -math.inf) < SILENCE:
            return fine()
        name = self._node.resolve_topic_name(topic)
        why = "" if self._node.count_publishers(name) else ": it has no publisher"
        return error(f"{name} is silent{why}")

    def _report(self) -> None:
        node, findings = self._node, self._examine()
        message, name = DiagnosticArray(), node.get_fully_qualified_name().lstrip("/")
        message.header.stamp = node.get_clock().now().to_msg()
        for subject, finding in findings.items():
            message.status.append(
                DiagnosticStatus(
                    level=finding.level,
                    name=f"{name}: {subject}",
                    message=finding.text,
                    hardware_id=node.get_namespace(),
                )
            )
            if time.monotonic() - self._began > GRACE:
                self._log(subject, finding)
        self._publisher.publish(message)

    def _log(self, subject: str, finding: Finding) -> None:
        before, self._logged[subject] = self._logged.get(subject, fine()), finding
        if finding.level != DiagnosticStatus.OK and finding != before:
            self._node.get_logger().warning(f"{subject}: {finding.text}")
        elif finding.level != before.level:
            self._node.get_logger().info(f"{subject}: {finding.text}")
