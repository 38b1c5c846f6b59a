"""This module holds what the robot assumes of a person whom it tracks."""

from __future__ import annotations

from dataclasses import dataclass

from pomdp_planners.options import Options, option

STRAIGHT_SECONDS = 2.5  # as a random walk, a person keeps their direction for this long


@dataclass(frozen=True, kw_only=True)
class TargetOptions(Options):
    """These options describe how the target moves, and what statements about it mean."""

    speed: float = option(0.3, "How fast the target tends to move, m/s", 0.01, 3)
    reach: float = option(1.0, "It is intercepted within this distance, m", 0.5, 3)
    near: float = option(2.0, 'What "near you" means, m', 0.3, 20)
    trust: float = option(0.95, "The chance that a statement is no mistake", 0.01, 0.999)

    @property
    def diffusion(self) -> float:
        """Return the variance that each coordinate gains in a second."""
        return self.speed**2 * STRAIGHT_SECONDS
