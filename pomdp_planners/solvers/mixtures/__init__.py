"""This package holds point-based value iteration on Gaussian mixtures (Burks and Ahmed 2017)."""

from pomdp_planners.solvers.mixtures.solvers import GMPOMDP, VBPOMDP

__all__ = ["GMPOMDP", "VBPOMDP"]
