"""This package holds differential dynamic programming over beliefs (Erez and Smart 2010)."""

from pomdp_planners.solvers.ddp.solver import DDP

__all__ = ["DDP"]
