"""This package holds Perseus: randomised point-based value iteration (Spaan and Vlassis 2005)."""

from pomdp_planners.solvers.perseus.sampled import SampledPerseus
from pomdp_planners.solvers.perseus.solver import Perseus

__all__ = ["Perseus", "SampledPerseus"]
