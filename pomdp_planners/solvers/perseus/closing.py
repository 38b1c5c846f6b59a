"""This module closes the gap: it shares the work between the two bounds, and sees them stall."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.history import History
from pomdp_planners.solvers.perseus.resampling import Guidance, Resampling
from pomdp_planners.solvers.upper.bound import UpperBound

# The upper bound's work, as a multiple of the lower bound's. It is the least while the policy is
# improving fast, since that matters more than the proof.
WHILE_RISING, LEAST, WHILE_SLOW, MOST = 0.05, 0.2, 0.5, 3.0
RISING = 0.05  # of the gap, during the last half of the work
RISEN = 0.25  # of the gap, during the last three quarters
# The gap is slow if four times the work has left this much of it. A precision asks for patience.
SLOW, SLOW_WITH_PRECISION = 0.6, 0.99
PATIENCE = 2_000_000_000  # of the upper bound's work, before which a slow gap may be a plateau
LONG = 10_000_000_000  # of both bounds' work
REPORT_WORK = 100_000_000


class Step(NamedTuple):
    """A `Step` of a solve has finished so many `stages`, 0 or 1. The last has an `ending`."""

    stages: int
    upper_bound: float
    ending: str = ""


class Closing:
    """A `Closing` runs Perseus's stages, with turns of the upper bound between them."""

    def __init__(self, lower: Resampling, upper: UpperBound, unlimited: bool) -> None:
        """An `unlimited` solve has no limit of time or work, and no precision to reach."""
        self._lower, self._upper, self._unlimited = lower, upper, unlimited
        self._falls, self._gaps = History(), History()

    def steps(self, stop: Cancel) -> Iterator[Step]:
        """Yield after each stage, and now and then between two.

        It ends once the lower bound stands still and the gap is slow, or it has run long.
        """
        lower, upper, function = self._lower, self._upper, self._lower.function
        allowed = paid = 0.0
        for _ in lower.stages(stop):
            value, reported = function.start_value, upper.work
            ratio = self._ratio(upper.start_value - value)
            allowed, paid = allowed + ratio * (lower.work - paid), lower.work
            while upper.work < allowed and not (
                stop() or lower.limits.met(value, upper.start_value)
            ):
                upper.step(function.table, value)
                self._falls.record(upper.work, -upper.start_value)
                self._gaps.record(upper.work, value - upper.start_value)
                if upper.work > reported + REPORT_WORK:
                    reported = upper.work
                    yield Step(0, upper.start_value)
            lower.guidance = Guidance(upper.start_value, upper.search, min(ratio, 1), upper.bytes)
            yield Step(1, upper.start_value)
            gap = upper.start_value - value
            if (lower.stands_still and self._is_slow(gap)) or self._has_run_long(gap):
                yield Step(0, upper.start_value, "memory_limit" if upper.is_full else "no_progress")
                return

    def _has_run_long(self, gap: float) -> bool:
        """Say whether an unlimited solve should end, though its bounds may creep on for hours."""
        is_long = self._unlimited and LONG < self._lower.work + self._upper.work < math.inf
        return is_long and self._lower.history.gain(0.75) <= RISING * gap

    def _is_slow(self, gap: float) -> bool:
        slow = SLOW if self._lower.limits.precision is None else SLOW_WITH_PRECISION
        if self._upper.work == math.inf:
            return True
        return self._upper.work > PATIENCE and gap > slow * (gap + self._gaps.gain(0.75))

    def _ratio(self, gap: float) -> float:
        """Return the upper bound's share, by how much each bound has lately gained for its work."""
        rounds, rise = len(self._lower.history), self._lower.history.gain(0.5)
        if rounds < 3 or rise > RISING * gap:
            return WHILE_RISING
        if self._lower.history.gain(0.75) > RISEN * gap:  # it may only have paused
            return LEAST
        if rounds < 10:
            return 1.0
        if self._is_slow(gap):
            return WHILE_SLOW
        if rise <= 0 or not self._upper.search:
            return MOST if rise <= RISING**2 * gap else 1.0
        ratio = self._falls.gain(0.5) / self._upper.work / (rise / self._lower.work)
        return min(max(ratio, LEAST), MOST)
