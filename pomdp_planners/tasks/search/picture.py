"""This module draws a search."""

from __future__ import annotations

from matplotlib.figure import Figure

from pomdp_planners.errors import InputError
from pomdp_planners.models.labels import Labels
from pomdp_planners.plots.figures import figure_of
from pomdp_planners.plots.policies import Names
from pomdp_planners.tasks.search.model import OBSERVATIONS
from pomdp_planners.tasks.search.plan import SearchPlan


def plan_figure(plan: SearchPlan, name: str) -> Figure:
    """Draw the policy that chooses rooms, with the rooms' names for its actions."""
    if plan.policy is None:
        raise InputError(f"{name}: a search by {plan.name} has no policy to draw")
    rooms = [f"{number}: {room}" for number, room in enumerate(plan.survey.floor.names)]
    observations = Labels("observation", len(OBSERVATIONS), OBSERVATIONS)
    return figure_of(plan.policy, name, Names(Labels("action", len(rooms), rooms), observations))
