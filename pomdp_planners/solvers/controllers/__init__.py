"""This package optimises finite-state controllers by gradient ascent (Wray and Czuprynski 2021)."""

from pomdp_planners.solvers.controllers.baselines import FixedStepAscent, NonlinearProgramme
from pomdp_planners.solvers.controllers.solvers import CirculantAscent, ControllerAscent

__all__ = ["CirculantAscent", "ControllerAscent", "FixedStepAscent", "NonlinearProgramme"]
