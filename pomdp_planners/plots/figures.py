"""This module chooses the picture for each kind of model and policy."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

from matplotlib.figure import Figure

from pomdp_planners.domains.hand_eye import HandEye
from pomdp_planners.domains.indoors import IndoorModel
from pomdp_planners.domains.planar_navigation import PlanarNavigation
from pomdp_planners.errors import InputError
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.plots import feedback, generative, mixtures, models, navigation, policies
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.feedback import FeedbackPolicy
from pomdp_planners.policies.graph import PolicyGraph
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap


def figure_of(subject: object, name: str, other: Any = None) -> Figure:
    """Draw a model, a map or a policy. `other` is a policy's model, or a policy to run on a model.

    A task's classes, which this package cannot import, draw themselves by `_figure(name, other)`.
    """
    own = getattr(subject, "_figure", None)
    return own(name, other) if own else _figure(subject, name, other)


@singledispatch
def _figure(subject: object, name: str, other: Any) -> Figure:
    raise InputError(f"{name}: there is no picture of a {type(subject).__name__}")


@_figure.register(ParticlePolicy)
def _by_its_runs(policy: ParticlePolicy, name: str, model: object) -> Figure:
    if model is None:
        raise InputError(f"{name}: is drawn by its runs, which needs the --model")
    return figure_of(policy.check_fits(model), name, policy)


@_figure.register(FeedbackPolicy)
def _in_its_scene(policy: FeedbackPolicy, name: str, model: object) -> Figure:
    return figure_of(model, name, policy) if model else feedback.plan_figure(policy, name)


@_figure.register(MapSolver)
@_figure.register(SolvedMap)
def _rooms(floor: MapSolver | SolvedMap, name: str, _: None) -> Figure:
    title = f"{name}: {len(floor.plan.rooms)} rooms, {len(floor.plan.doors)} doors"
    return map_figure(floor.grid, floor.plan, title)[0]


_figure.register(TabularModel, lambda model, name, _: models.tables_figure(model, name))
_figure.register(ContinuousActionModel, lambda model, name, _: models.sampled_figure(model, name))
_figure.register(MixtureModel, lambda model, name, _: mixtures.mixture_model_figure(model, name))
_figure.register(GenerativeModel, generative.generative_figure)
_figure.register(IndoorModel, generative.indoor_figure)
_figure.register(DifferentiableModel, feedback.differentiable_figure)
_figure.register(PlanarNavigation, feedback.planar_figure)
_figure.register(HandEye, feedback.hand_eye_figure)
_figure.register(AlphaVectorPolicy, policies.vectors_figure)
_figure.register(ContinuousActionPolicy, policies.continuous_figure)
_figure.register(PolicyGraph, policies.graph_figure)
_figure.register(Controller, policies.controller_figure)
_figure.register(MixturePolicy, mixtures.mixture_policy_figure)
_figure.register(NavigationPolicy, lambda policy, name, _: navigation.policy_figure(policy, name))
