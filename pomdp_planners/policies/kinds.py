"""This module names the kinds of model, and checks that a policy fits one."""

from __future__ import annotations

from typing import TypeAlias

from pomdp_planners.errors import InputError
from pomdp_planners.models.continuous import ContinuousActionModel
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.regions import PartitionedModel
from pomdp_planners.models.tabular import TabularModel

Model: TypeAlias = (
    TabularModel | ContinuousActionModel | MixtureModel | GenerativeModel | DifferentiableModel
)

MODELS: dict[str, type] = {  # a subclass comes before its parent
    "tabular": TabularModel,
    "continuous": ContinuousActionModel,
    "mixture": MixtureModel,
    "partitioned": PartitionedModel,
    "generative": GenerativeModel,
    "differentiable": DifferentiableModel,
}


def kind_of_model(model: Model) -> str:
    """Return the name in `MODELS` of a model's kind, by which the catalogue lists its solvers."""
    for name, kind in MODELS.items():
        if isinstance(model, kind):
            return name
    raise InputError(f"a {type(model).__name__} is not a model")


def check_pair(model: Model, policy: object) -> None:
    """Refuse what is no model or no policy, or a policy whose `check_fits` refuses the model."""
    kind_of_model(model)
    if isinstance(policy, type):
        raise InputError(f"the class {policy.__name__} is not a policy; make an instance of it")
    if not callable(getattr(policy, "start", None)):
        raise InputError(f"a {type(policy).__name__} is not a policy: it has no method start")
    if check_fits := getattr(policy, "check_fits", None):
        check_fits(model)
