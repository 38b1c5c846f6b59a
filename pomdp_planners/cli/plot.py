"""`plot`: a picture of a model, a map or a policy."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from pomdp_planners.cli.files import model_for, open_file
from pomdp_planners.cli.report import Answer
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import StoredPolicy
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.plots.feedback import solved_figure
from pomdp_planners.plots.generative import generative_figure
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.plots.mixtures import mixture_model_figure
from pomdp_planners.plots.models import model_figure
from pomdp_planners.plots.navigation import policy_figure
from pomdp_planners.plots.policies import model_policy_figure
from pomdp_planners.plots.saving import save_figure
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.tasks.search.model import OBSERVATIONS
from pomdp_planners.tasks.search.plan import SearchPlan


def run(arguments: Namespace) -> Answer:
    opened, name = open_file(arguments), Path(arguments.file).stem
    if isinstance(opened, MixtureModel):
        figure = mixture_model_figure(opened, name)
    elif isinstance(opened, DifferentiableModel):
        figure = solved_figure(opened, name)
    elif isinstance(opened, GenerativeModel):
        figure = generative_figure(opened, None, name)
    elif isinstance(opened, TabularModel | ContinuousActionModel):
        figure = model_figure(opened, name)
    elif isinstance(opened, StoredPolicy):
        figure = model_policy_figure(opened.policy, model_for(opened, arguments), name)
    elif isinstance(opened, SearchPlan):
        if opened.policy is None:
            raise InputError(f"{arguments.file}: a search by {opened.name} has no policy to draw")
        rooms = [f"{number}: {room}" for number, room in enumerate(opened.survey.floor.names)]
        names = Labels("action", len(rooms), rooms), Labels("observation", 3, OBSERVATIONS)
        figure = model_policy_figure(opened.policy, None, name, *names)
    elif isinstance(opened, NavigationPolicy):
        figure = policy_figure(opened, name)
    else:
        title = f"{name}: {len(opened.plan.rooms)} rooms, {len(opened.plan.doors)} doors"
        figure, _ = map_figure(opened.grid, opened.plan, title)
    out = arguments.out or Path(f"{name}.plot.png")  # NAME.png could be the map's own image
    save_figure(figure, out)
    return Answer({"out": str(out)}, f"Wrote {out}.")
