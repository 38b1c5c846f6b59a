"""Gradient ascent on finite-state controllers (Wray and Czuprynski 2021), and its baselines."""

from pomdp_planners.solvers.controllers.baselines import FixedStepAscent, NonlinearProgramme
from pomdp_planners.solvers.controllers.solvers import CirculantAscent, ControllerAscent

__all__ = ["CirculantAscent", "ControllerAscent", "FixedStepAscent", "NonlinearProgramme"]
