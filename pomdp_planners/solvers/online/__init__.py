"""This package plans at every step, by DESPOT (Ye, Somani, Hsu and Lee 2017)."""

from pomdp_planners.solvers.online.despot import DESPOT

__all__ = ["DESPOT"]
