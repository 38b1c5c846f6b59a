"""This package holds Monte Carlo value iteration (Bai, Hsu, Lee and Ngo 2010)."""

from pomdp_planners.solvers.mcvi.solver import MCVI

__all__ = ["MCVI"]
