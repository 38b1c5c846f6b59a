"""This module notices sensors whose stamps disagree with a clock, and says by how much."""

from __future__ import annotations

from collections import defaultdict, deque

TOLERANCE = 0.3  # s
KEPT, FEWEST = 10, 3  # messages
FORGOTTEN = 3.0  # s after a source's last message
DAY = 86_400.0


class ClockOffsets:
    """This compares each source's stamps with the times at which its messages came.

    A delay comes and goes and an offset stays, so the least of the last few differences counts.
    """

    def __init__(self) -> None:
        self._ages: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=KEPT))
        self._heard: dict[str, float] = {}

    def add(self, source: str, stamp: float, now: float) -> None:
        """Take a message of a source, such as "laser". Simulated time is 0 until it is known."""
        if now:
            self._ages[source].append(now - stamp)
            self._heard[source] = now

    def behind(self, source: str) -> float | None:
        """Return how far a source's stamps are behind the clock, once that is known."""
        ages = self._ages[source]
        return min(ages, key=abs) if len(ages) >= FEWEST else None

    def fault(self, now: float) -> str:
        """Return a sentence that names the sources that are off, or an empty one."""
        sources = defaultdict(list)
        for source, heard in sorted(self._heard.items()):
            behind = self.behind(source) or 0.0
            if abs(behind) > TOLERANCE and abs(now - heard) < FORGOTTEN:
                sources[behind_or_ahead(behind)].append(f"the {source}'s")
        if not sources:
            return ""
        parts = [f"{' and '.join(names)} stamps are {gap}" for gap, names in sources.items()]
        far = any(abs(self.behind(source) or 0.0) > DAY for source in self._heard)
        advice = "is use_sim_time right?" if far else "synchronise the clocks"
        return f"{', and '.join(parts)} this node's clock: {advice}"


def behind_or_ahead(seconds: float) -> str:
    """Return words such as "0.6 s behind", or for a negative lag "0.6 s ahead of"."""
    return f"{abs(seconds):.1f} s {'behind' if seconds > 0 else 'ahead of'}"
