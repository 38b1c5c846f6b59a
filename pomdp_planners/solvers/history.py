"""This module records how a bound has improved with the work spent on it."""

from __future__ import annotations

from bisect import bisect


class History:
    """A `History` records the highest value so far against the work done."""

    def __init__(self) -> None:
        self._work: list[float] = []
        self._values: list[float] = []

    def __len__(self) -> int:
        return len(self._work)

    def record(self, work: float, value: float) -> None:
        """Note the value after this much work."""
        self._work.append(work)
        self._values.append(max([value, *self._values[-1:]]))

    def gain(self, share: float) -> float:
        """Return the rise during this last share of the work."""
        since = bisect(self._work, self._work[-1] * (1 - share))
        return self._values[-1] - self._values[max(since - 1, 0)]
