"""This module notices simulated time that never comes, or that has stopped for good."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.clock import Clock, ClockType

from pomdp_planners.ros.diagnostics import Finding, error, fine
from pomdp_planners.ros.node import PlannerNode

PERIOD = 0.5  # s, by the steady clock
PAUSED = 2.0  # s with the same time, from which the clock counts as standing
UNPUBLISHED = 4.0  # s that are enough to wait if /clock has no publisher


class ClockWatch:
    """This counts the wall's seconds for which the node's clock has stood, with `use_sim_time`.

    The node's own timers then stand too, so it calls `on_pause` from a timer of its own.
    """

    def __init__(self, node: PlannerNode, on_pause: Callable[[], None] = lambda: None) -> None:
        self._node, self._on_pause = node, on_pause
        self._time = self._standing = self._waited = 0.0
        if node.get_parameter("use_sim_time").value:
            node.create_timer(PERIOD, self._look, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @property
    def fault(self) -> str:
        """This says what is wrong with the clock, or is empty."""
        if self._standing < PAUSED:
            return ""
        state = "has stopped" if self._time else "has given no time"
        why = "" if self._node.count_publishers("/clock") else ", and has no publisher"
        return f"use_sim_time is set, but /clock {state}{why}"

    def examine(self) -> Finding:
        """Return the clock's diagnostic."""
        return error(fault) if (fault := self.fault) else fine()

    def begin_waiting(self) -> None:
        """Count anew, as for a goal that was sent to a paused simulation."""
        self._waited = 0.0

    def has_waited(self, seconds: float) -> bool:
        """Return whether the clock has stood for so long, or for less if it has no publisher."""
        published = self._node.count_publishers("/clock")
        return self._waited >= (seconds if published else min(seconds, UNPUBLISHED))

    def _look(self) -> None:
        """Count in ticks, since a node that was itself held up has not read the clock yet."""
        if (now := self._node.now()) != self._time:
            self._time, self._standing, self._waited = now, 0.0, 0.0
            return
        self._standing, self._waited = self._standing + PERIOD, self._waited + PERIOD
        if self._standing >= PAUSED:
            self._on_pause()
