"""This module finds domains and solvers by name, for the command line and the action servers.

Each is imported only when it is asked for. A name that is not built in may be a plug-in's.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.disk import named_file
from pomdp_planners.formats.kinds import kind_of
from pomdp_planners.formats.models import load_model
from pomdp_planners.models.derived import with_discount, with_horizon
from pomdp_planners.options import parse_options
from pomdp_planners.plugins import Plugin, installed
from pomdp_planners.policies.kinds import MODELS, Model, kind_of_model
from pomdp_planners.solvers.base import Solver

DEFAULT_SECONDS = 30.0  # for a model, where the user gives no time limit


class Domain(NamedTuple):
    """A `Domain` is a built-in model, which the function `builder` of `package` makes."""

    meaning: str
    builder: str
    package: str = "domains"
    arguments: tuple[str, ...] = ()


class Algorithm(NamedTuple):
    """An `Algorithm` names a `Solver` class in `solvers` for each kind of model that it solves."""

    meaning: str
    classes: dict[str, str]


MISSIONS = {
    "exposure-l": "Reach a goal unseen, by one of two ways",
    "exposure-branched": "The same by one of four, past two observers",
    "rescue-empty": "Find which of 10 places a signal comes from",
    "rescue-symmetric": "One of 5, round obstacles that may be there",
    "rescue-line": "The same, with no way that is always safe",
}
DOMAINS = {
    "tiger": Domain("Listen, or open one of two doors", "tiger:tiger"),
    "tag": Domain("Find and tag an opponent who moves away", "tag:tag"),
    "rocksample": Domain("Sample the good ones of 8 rocks on 7 x 7 cells", "rocksample:rocksample"),
    **{
        f"rocksample-{n}": Domain(
            f"The same with {n} rocks on {n} x {n} cells, for online search",
            "large_rocksample:large_rocksample",
            arguments=(n,),
        )
        for n in ("11", "15")
    },
    "continuous-navigation": Domain(
        "Cross a hallway by any heading and distance", "continuous:continuous_navigation"
    ),
    "ctrc": Domain("Cross an aliased office by any heading", "continuous:ctrc"),
    "walking": Domain("Change gait with the terrain", "walking:walking"),
    "pick-and-place": Domain("Box an object and ship it, blind", "pick_and_place:pick_and_place"),
    "healthcare-house": Domain("Find a person among 12 regions, and stay", "healthcare:house"),
    "healthcare-apartment": Domain("The same among 13", "healthcare:apartment"),
    "colinear": Domain("Keep near a robber who wanders on a line", "cop_and_robber:colinear"),
    "search-2d": Domain("Chase a robber, told only their bearing", "cop_and_robber:search_2d"),
    "search-4d": Domain("The same, with the robber's velocity", "cop_and_robber:search_4d"),
    "corridor": Domain("Enter the third of four doors, at a real position", "corridor:corridor"),
    **{
        name + car: Domain(words, "mission.paper:paper_mission", "tasks", (name + car,))
        for name, meaning in MISSIONS.items()
        for car, words in (("", meaning), ("-car", "The same, as the direct model of a car"))
    },
    "rooms": Domain("Cross 7 rooms by touch", "indoors:rooms"),
    "office": Domain("The same between 7 places in 9 rooms", "indoors:office"),
    "planar-navigation": Domain(
        "Find a target blind, by way of a wall", "planar_navigation:PlanarNavigation"
    ),
    "planar-corner": Domain("The same, round a rounded corner", "planar_navigation:corner"),
    "hand-eye": Domain("Guide two hands past obstacles with one eye", "hand_eye:hand_eye"),
}
SOLVERS = {  # the first that fits a model is the best for it
    "perseus": Algorithm(
        "Randomised point-based value iteration",
        {"tabular": "perseus:Perseus", "continuous": "perseus:SampledPerseus"},
    ),
    "circulant": Algorithm("A circulant controller", {"tabular": "controllers:CirculantAscent"}),
    "controller": Algorithm("A general controller", {"tabular": "controllers:ControllerAscent"}),
    "subtasks": Algorithm(
        "A POMDP for each way across a room",
        {"map": "subtasks:Subtasks", "partitioned": "region_subtasks:RegionSubtasks"},
    ),
    "mcvi": Algorithm(
        "Monte Carlo value iteration",
        dict.fromkeys(("generative", "partitioned", "tabular"), "mcvi:MCVI"),
    ),
    "vb": Algorithm("Gaussian mixtures, softmax likelihoods", {"mixture": "mixtures:VBPOMDP"}),
    "gm": Algorithm("Baseline: mixture likelihoods", {"mixture": "mixtures:GMPOMDP"}),
    "ddp": Algorithm("Belief-space DDP, with contact", {"differentiable": "ddp:DDP"}),
    "qmdp": Algorithm("Baseline and upper bound", {"tabular": "bounds:QMDP"}),
    "fib": Algorithm("The fast informed upper bound", {"tabular": "bounds:FastInformedBound"}),
    "ga": Algorithm("Baseline: a fixed-step ascent", {"tabular": "controllers:FixedStepAscent"}),
    "nlp": Algorithm(
        "Baseline: a nonlinear programme", {"tabular": "controllers:NonlinearProgramme"}
    ),
    "blind": Algorithm("Baseline and lower bound", {"tabular": "bounds:Blind"}),
}


def domain_names() -> Iterator[str]:
    """Yield the names of the built-in domains, and only then look for those of plug-ins."""
    yield from DOMAINS
    yield from installed("domains")


def is_domain(name: str) -> bool:
    """Say whether a name stands for a domain. A file of the same name comes first."""
    if name in DOMAINS:
        return not os.path.isfile(name)
    return not os.path.exists(name) and name in domain_names()


def open_model(name: str, discount: float | None = None, horizon: int | None = None) -> Model:
    """Return a domain by name or a model from a file, with any discount or horizon given."""
    if is_domain(name):
        model = _build_domain(name)
    elif (kind := kind_of(path := named_file(name, domain_names()))) == "model":
        model = load_model(path)
    else:
        raise InputError(f"{name}: is a {kind}, where a model is needed")
    return changed(model, discount, horizon)


def _build_domain(name: str) -> Model:
    if domain := DOMAINS.get(name):
        return resolve_name(f"pomdp_planners.{domain.package}.{domain.builder}")(*domain.arguments)
    plugin = installed("domains")[name]
    with plugin.named_in_errors():
        kind_of_model(model := plugin.load()())
    return model


def changed(model: Model, discount: float | None, horizon: int | None) -> Model:
    """Return the model with another discount or horizon, where one is given."""
    model = model if discount is None else with_discount(model, discount)
    return model if horizon is None else with_horizon(model, horizon)


def plugin_solver(plugin: Plugin) -> tuple[type[Solver[Any, Any]], list[str]]:
    """Return a plug-in's solver, and the kinds of model that its `takes` covers."""
    with plugin.named_in_errors():
        solver = plugin.load()
        if not (isinstance(solver, type) and issubclass(solver, Solver)):
            raise InputError("it must be a subclass of Solver")
        kinds = [
            name
            for name, kind in MODELS.items()
            if issubclass(kind, solver.takes) or any(issubclass(t, kind) for t in solver.takes)
        ]
        if not kinds or not isinstance(solver.makes, type):
            raise InputError("its `takes` must be classes of model, and its `makes` a class")
    return solver, kinds


def solver_class(name: str | None, kind: str) -> type[Solver[Any, Any]]:
    """Return the named solver for this kind of model, or else the best of the built-in ones."""
    fitting = [known for known, solver in SOLVERS.items() if kind in solver.classes]
    if not name or name in fitting:
        return resolve_name(f"pomdp_planners.solvers.{SOLVERS[name or fitting[0]].classes[kind]}")
    if name not in SOLVERS:
        if name not in (plugins := installed("solvers")):
            raise InputError(f"unknown solver '{name}'; {suggest(name, [*SOLVERS, *plugins])}")
        solver, kinds = plugin_solver(plugins[name])
        if kind in kinds:
            return solver
    raise InputError(
        f"{name} does not solve this kind of model ({kind}); use {' or '.join(fitting)}"
    )


def make_solver(name: str | None, kind: str, options: Iterable[str] = ()) -> Solver[Any, Any]:
    """Return a solver for this kind of model, with `options` of the form `name=value`."""
    return parse_options(solver_class(name, kind), options)
